# All that need no knowledge of the channels. baseline=[all,optimal] adds the optimum.
defaults:
  - random
  - round_robin
  - greedy_holding_time
  - greedy_covariance
  - index
