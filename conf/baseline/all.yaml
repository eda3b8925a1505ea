# All that need no knowledge of the channels. baseline=[all,optimal] adds the optimum.
defaults:
  - random
  - round_robin
  - greedy_holding_time
  - greedy_covariance
  - _self_

# These join in only on the problems that they were made for.
index: {optional: true, success: null}
longest_wait: {optional: true}
myopic: {optional: true}
cost_to_go: {optional: true}
last_value: {optional: true}
on_change: {optional: true}
largest_error: {optional: true}
