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
  budget: null
  repeat: null
  hopping: null
  timeslots: null
  command_timeslots: null
  delay: null
  command_loss: null
  max_silence: null
agent:
  _target_: tabular_q.TabularQ
  name: null
  kind: own
  episodes: 20
  episode_slots: 40
  slots_per_step: 50
  keep: best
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
  every: 1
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
  agent: own
  agent._target_: tabular_q.TabularQ
  agent.keep: best
  episodes: "2"
  agent.episode_slots: "40"
  validation.every: "1"
  evaluation.slots: "320"
  evaluation.warmup: "10"
  baseline: index
  logger: none
scenario: tiny_2x1
