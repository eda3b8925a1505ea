format: 7
seed: 0
scenario_seed: 0
episodes: 2
resume: null
run: null
accelerator: cpu
threads: 1
system:
  kind: recording
  path: readings.csv
  columns: null
  sensor: null
  value: null
  clock: null
  model: joint
  train_fraction: 0.7
  sample_time: null
  missing: null
  sheet: null
channel:
  kind: bernoulli
  count: 1
  success: null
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
  name: matching
  kind: matching
  episodes: 6
  episode_slots: 40
  slots_per_update: 4
  hidden:
  - 64
  - 64
  discount: 0.99
  replay: true
  replay_capacity: 5000
  replay_rows: 5000000
  batch_size: 64
  batch_rows: 1024
  target_network: true
  sync_every: 10
  epsilon_start: 0.0
  epsilon_end: 0.0
  epsilon_decay: 1.0
  learning_rate: 0.01
  learning_rate_decay: 0.015
  precision: float32
  correction_slots: 4.0
  index_wait: 30.0
  sounding_slots: 2000
  across_gaps: true
  credit_prices: true
  burst_values: true
  lookahead: true
  lookahead_work: 4000
  lookahead_trust: null
  trial_slots: 0
  pieces: 32
  directions: 32
  outcome_draws: 4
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
baseline:
  cost_to_go:
    optional: false
  last_value:
    optional: false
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
  system: recording
  system.path: readings.csv
  channel: bernoulli
  channel.count: "1"
  baseline: '[cost_to_go,last_value]'
  episodes: "2"
  agent.episode_slots: "40"
  evaluation.slots: "320"
  evaluation.warmup: "10"
  agent.trial_slots: "0"
  logger: none
scenario: null
triggers: {}
