# @package _global_
# Replay and target network, on and off, over seeds. For the paper's network, add agent=dqn.
defaults:
  - override /system: frozen
  - override /channel: frozen
  - override /agent: dqn_small

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      agent.replay: true,false
      agent.target_network: true,false
      seed: range(10)
