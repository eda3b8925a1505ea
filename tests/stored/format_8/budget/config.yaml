format: 7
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
  split: null
channel:
  kind: frozen
  name: tiny_2x1
radio:
  price: null
  budget: 0.3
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
  - 8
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
  credit_prices: false
  burst_values: true
  lookahead: true
  lookahead_work: 4000
  lookahead_trust: null
  trial_slots: 300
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
  keep: best
  compiled: false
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
  scenario: tiny_2x1
  radio.budget: "0.3"
  agent.credit_prices: 'false'
  agent.keep: best
  agent.hidden: '[8]'
  episodes: "2"
  agent.episode_slots: "40"
  evaluation.slots: "320"
  evaluation.warmup: "10"
  baseline: index
  logger: none
scenario: tiny_2x1
