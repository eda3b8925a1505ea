format: 7
seed: 0
scenario_seed: 0
episodes: 2
resume: null
run: null
accelerator: cpu
threads: 1
system:
  kind: age
  scale:
  - 1
  - 2
  power: 1
  base: 1
  sensors: null
  names: null
channel:
  kind: bernoulli
  count: 1
  success: 0.8
radio:
  price: null
  budget: null
  repeat: null
  hopping: null
  timeslots: null
  command_timeslots: null
  delay: null
  command_loss: null
  max_silence: null
agent:
  name: dqn_small
  kind: dqn
  episodes: 40
  episode_slots: 20
  slots_per_update: 1
  hidden:
  - 4
  discount: 0.98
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
  huber: false
  double: false
  network:
    _target_: null
  loss:
    _target_: null
  optimizer:
    _target_: null
  lr_scheduler:
    _target_: null
  replay_memory:
    _target_: null
  exploration_rule:
    _target_: null
  keep: last
  compiled: false
  centred: true
baseline:
  index:
    success: null
trainer:
  gradient_clip_val: null
  max_epochs: null
callbacks: {}
logger:
  kind: none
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
  extension: battery
  extension.capacity: "2"
  system: age
  system.scale: '[1,2]'
  channel: bernoulli
  channel.count: "1"
  channel.success: "0.8"
  episodes: "2"
  agent.episode_slots: "20"
  agent.hidden: '[4]'
  evaluation.slots: "320"
  evaluation.warmup: "10"
  baseline: index
  logger: none
scenario: null
extension:
  _target_: sensched.extensions.battery.Battery
  capacity: 2
  harvest: 0.3
triggers: {}
