defaults:
  - fading
  - _self_

loss: [0.9, 0.7, 0.5, 0.3, 0.1]
persistence: 0.5
