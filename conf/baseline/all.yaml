# The default: every rule that suits the problem, but neither periodic nor optimal. baseline=[all,optimal] adds one.
defaults:
  - random
  - round_robin
  - greedy_holding_time
  - greedy_covariance
  - _self_

# These join in only on the problems that they were made for.
index: {optional: true, success: null} # if each process has one sensor
longest_wait: {optional: true} # on links and surveys
myopic: {optional: true} # if sensors send raw measurements, as on a shared process or a recording
cost_to_go: {optional: true} # if sensors share a process, as on a recording
last_value: {optional: true} # on a recording
on_change: {optional: true} # on a recording
largest_error: {optional: true} # under extension=real_errors
