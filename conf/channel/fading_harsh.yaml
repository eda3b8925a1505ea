# Fading with more losses, and levels that last.
defaults:
  - fading
  - _self_

loss: [0.9, 0.7, 0.5, 0.3, 0.1] # the loss chance at each level
persistence: 0.5 # chance that a level is kept and not drawn anew
