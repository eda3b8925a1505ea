# What dqn_small changes under any extension. A saved unit of charge, say, pays off only late.
episodes: 40
discount: 0.98
huber: false
centred: true # costs count from their running mean
