format: 1
seed: 0
scenario_seed: 0
episodes: 2
resume: null
run: null
accelerator: cpu
threads: 1
evaluation:
  slots: 320
  warmup: 10
  seed: 0
optimum:
  max_states: 1000000
  max_iterations: 60
  memory_gb: 2
system:
  kind: frozen
  name: tiny_2x1
channel:
  kind: frozen
  name: tiny_2x1
agent:
  name: dqn
  kind: dqn
  episodes: 200
  episode_slots: 40
  slots_per_update: 1
  hidden:
  - 8
  discount: 0.95
  replay: true
  replay_capacity: 20000
  batch_size: 32
  target_network: true
  sync_every: 100
  epsilon_start: 1.0
  epsilon_end: 0.01
  epsilon_decay: 0.999
  learning_rate: 0.0001
  learning_rate_decay: 0.001
  precision: float32
  augmented_state: true
  normalise: false
baseline:
  index:
    success: 0.7
overrides:
  system: frozen
  channel: frozen
  system.name: tiny_2x1
  agent: dqn
  agent.hidden: '[8]'
  episodes: "2"
  agent.episode_slots: "40"
  evaluation.slots: "320"
  evaluation.warmup: "10"
  baseline: index
