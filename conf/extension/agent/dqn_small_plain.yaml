defaults:
  - dqn_small
