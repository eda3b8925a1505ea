# The last column of the paper's Table 1: no replay and no target network.
defaults:
  - dqn_small
  - _self_

name: dqn_small_plain
replay: false
target_network: false
