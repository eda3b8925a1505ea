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
  kind: triggers
  name: estimator
  hidden:
  - 8
  episodes: 2
  steps: 100
  batch_size: 256
  learning_rate: 0.003
baseline: {}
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
  slots: 400
  warmup: null
  seed: 0
optimum:
  max_states: 1000000
  max_iterations: 60
  memory_gb: 2
overrides:
  system: recording
  system.path: readings.csv
  triggers.packets: "1"
  triggers.estimator.episodes: "2"
  triggers.estimator.hidden: '[8]'
  evaluation.slots: "400"
  logger: none
scenario: null
triggers:
  packets: 1
  tolerance: null
  success: 0.8
  retries: 3
  heartbeat: 4
  slot_seconds: null
  quantity: null
  estimator:
    hidden:
    - 8
    episodes: 2
    steps: 100
    batch_size: 256
    learning_rate: 0.003
