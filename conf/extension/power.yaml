# Each call also chooses a level of power.
defaults:
  - own
  - _self_

_target_: sensched.extensions.power.Power # its class
factors: [0.4, 0.7, 1.0] # for each level, on the chance that the packet arrives
prices: [0.0, 1.0, 3.0] # for each level, what the packet costs
