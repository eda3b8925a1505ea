# @package _global_
# The single run behind the paper's Fig. 2, on a scenario of its size.
defaults:
  - override /system: frozen
  - override /channel: frozen
  - override /agent: dqn
