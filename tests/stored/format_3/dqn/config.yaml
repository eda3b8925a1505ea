format: 3
seed: 0
scenario_seed: 0
episodes: 2
resume: null
run: null
accelerator: cpu
threads: 1
system:
  kind: frozen
  name: tiny_2x1
  cost: null
  B: null
  Q: null
  R: null
  sends: null
channel:
  kind: frozen
  name: tiny_2x1
radio:
  price: null
  budget: null
  repeat: null
agent:
  name: dqn_small
  kind: dqn
  episodes: 20
  episode_slots: 40
  slots_per_update: 1
  hidden:
  - 8
  discount: 0.7
  replay: true
  replay_capacity: 20000
  batch_size: 64
  target_network: true
  sync_every: 100
  epsilon_start: 1.0
  epsilon_end: 0.15
  epsilon_decay: 0.999
  learning_rate: 0.002
  learning_rate_decay: 0.002
  precision: float32
  augmented_state: true
  normalise: true
  trusted_cost: 30
  huber: true
  double: false
  network:
    _target_: null
  loss:
    _target_: null
  optimizer:
    _target_: null
  lr_scheduler:
    _target_: null
  compiled: true
baseline:
  index:
    success: null
trainer:
  gradient_clip_val: null
  max_epochs: null
callbacks: {}
logger:
  kind: tensorboard
  _target_: null
validation:
  every: 3
  slots: null
evaluation:
  slots: 320
  warmup: 10
  seed: 0
optimum:
  max_states: 1000000
  max_iterations: 60
  memory_gb: 2
overrides:
  system: frozen
  channel: frozen
  system.name: tiny_2x1
  agent.hidden: '[8]'
  episodes: "2"
  agent.episode_slots: "40"
  evaluation.slots: "320"
  evaluation.warmup: "10"
  baseline: index
  agent: dqn_small
  agent.compiled: 'true'
