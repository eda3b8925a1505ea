# @package _global_
# The paper's Table 1 on the ten frozen sets, beside the index policy, the matching agent and the optimum.
# For a quicker table, add agent=dqn_small,dqn_small_plain,matching.
defaults:
  - override /system: frozen
  - override /channel: frozen
  - override /baseline: [all, optimal]

agent:
  compiled: true # the same steps, on some processors in less time; set it to false for a GPU, or for a network of your own

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      system.name: set_01,set_02,set_03,set_04,set_05,set_06,set_07,set_08,set_09,set_10
      agent: dqn,dqn_plain,matching
