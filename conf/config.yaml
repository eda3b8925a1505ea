defaults:
  - _self_
  - system: paper
  - channel: gilbert_elliott
  - agent: matching
  - optional extension/agent@agent: null # what an extension changes in the chosen agent
  - extension: none
  - baseline: all
  - logger: tensorboard
  - launcher: null
  - search: null
  - experiment: null
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

scenario: null # a shipped scenario such as set_04, or a saved one; it takes the place of system and channel
seed: 0 # training: first weights, exploration, replay and channel outcomes
scenario_seed: 0 # processes and channels that are drawn
episodes: ${agent.episodes}
resume: null # train: a run folder to go on with
run: null # evaluate, report: a run or sweep folder

accelerator: cpu # cpu, gpu, mps or auto
threads: 1 # for each job; fixed, so that no launcher changes the arithmetic

radio: # null is the paper's radio, or what a scenario file says
  price: null # added to the cost for each transmission: one number, or one for each sensor
  budget: null # the largest share of slots in which a sensor may send, likewise
  repeat: null # true lets a sensor send the same packet on several channels
  hopping: null # one radio that hops over these channels, by name or by position, as in [15,25,26,20]
  timeslots: null # under hopping, how many a slot holds; null takes as many as there are channels
  command_timeslots: null # how many of those carry the decision, and so no packet
  delay: null # in slots: the decision for slot k knows the outcomes up to slot k - 1 - delay
  command_loss: null # the chance that a sensor misses its call, and stays quiet
  max_silence: null # every sensor is called at least once in so many slots

trainer: # any argument of Lightning's Trainer can be added here
  gradient_clip_val: null
  max_epochs: null # another name for episodes
callbacks: {} # as in callbacks.stop._target_=lightning.pytorch.callbacks.EarlyStopping

validation:
  every: 3 # episodes; 0 turns it off
  slots: null # null keeps it within a tenth of the training time

evaluation:
  slots: null # scored slots; null is 400,000 up to six sensors, falling to 50,000 for many or on a log
  warmup: null # unscored slots before each rollout; null is 1,000, more on a slow problem, or a log's training part up to 20,000
  seed: 0

optimum: # for baseline=optimal and analyze; docs/methods.md explains these
  max_states: 1000000
  max_iterations: 60
  memory_gb: 2

triggers: # for sensched triggers; docs/triggers.md explains these
  packets: null # the aim: the site's mean tries in a slot; null is a tenth of the recording's own traffic
  tolerance: null # or the error that 95% of the readings stay within: one number, or as in {hall:0.5,attic:1}
  success: 0.8 # the chance that a try arrives
  retries: 3 # how often the radio tries again at once
  heartbeat: 4 # its length, in mean intervals between two reports
  slot_seconds: null # the time between two rows, for a file without times
  quantity: null # for Zigbee: temperature, humidity, pressure or none, for all or by name; null guesses
  estimator:
    hidden: [48, 48] # the widths of its layers
    episodes: 15
    steps: 100 # gradient steps in an episode
    batch_size: 256
    learning_rate: 0.003

report: # for sensched report; docs/reports.md explains these
  relative_to: null # a policy that ratios and differences are taken from; null is the lower bound, and the best agent
  names: null # what tables and figures call the policies, as in {index:Whittle}, or a YAML file with such pairs

hydra:
  output_subdir: null # a run keeps its own config.yaml, which is never overwritten by another run
  run:
    dir: outputs/${now:%Y-%m-%d_%H-%M-%S_%f}
  sweep:
    dir: outputs/sweep # the command adds a name that follows from its arguments
    subdir: ${job_folder:${hydra.job.override_dirname}}
  job:
    chdir: false
  callbacks:
    summary:
      _target_: sensched.commands.sweeps.Summary
