# All that need no knowledge of the channels. baseline=[all,optimal] adds the optimum.
defaults:
  - random
  - round_robin
  - greedy_holding_time
  - greedy_covariance
  - index
  - _self_

# These two join in only on the problems that they were made for.
longest_wait: {optional: true}
myopic: {optional: true}
