# The paper's algorithm, sized to train in about a minute.
defaults:
  - dqn
  - _self_

name: dqn_small
episodes: 50
hidden: [128, 128]
discount: 0.9
batch_size: 64
learning_rate: 2.0e-3
learning_rate_decay: 0.0005
epsilon_decay: 0.9995
normalise: true
