# @package _global_
# Cost, gap and time on drawn scenarios of growing size.
defaults:
  - override /baseline: [greedy_covariance, index]

size: 6x3
sizes: {6x3: [6, 3], 20x10: [20, 10], 40x20: [40, 20], 100x20: [100, 20], 300x50: [300, 50], 1000x100: [1000, 100]}
system:
  sensors: ${sizes.${size}.0}
channel:
  count: ${sizes.${size}.1}

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      size: 6x3,20x10,40x20,100x20,300x50,1000x100
