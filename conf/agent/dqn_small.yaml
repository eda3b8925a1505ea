# The paper's algorithm, sized to train in under a minute.
defaults:
  - dqn
  - _self_

name: dqn_small
episodes: 20
hidden: [128, 128]
discount: 0.7 # a short horizon keeps the noise in Q below the differences between actions
batch_size: 64
learning_rate: 2.0e-3
learning_rate_decay: 0.002
epsilon_end: 0.15
normalise: true
huber: true
trusted_cost: 30 # above this cost the costliest sensors send: training hardly ever sees more, so the network would only guess
