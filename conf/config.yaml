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
seed: 0 # for training: the first weights, exploration, replay and channel outcomes
scenario_seed: 0 # for the processes and channels that are drawn at random
episodes: ${agent.episodes} # how long to train; by default as long as the agent's file says
resume: null # for train: a run folder to go on with; an episode that was cut short is played again, a run killed before it wrote config.yaml starts afresh, and a finished one needs its checkpoint
run: null # for evaluate, analyze and report: a run or sweep folder

accelerator: cpu # where to train: cpu, gpu, mps or auto
threads: 1 # for each job; the number is fixed, so that no launcher changes the arithmetic

radio: # What may be sent. null is the paper's radio, or what a scenario file says.
  price: null # added to the cost for each transmission: one number, or one for each sensor
  budget: null # the largest share of slots in which a sensor may send: one number, or one for each sensor
  repeat: null # true lets a sensor send the same packet on several channels
  hopping: null # one radio hops over these channels, as in [15,25,26,20]; name them as channel.columns does, or give all by position from 0
  timeslots: null # under hopping, how many timeslots a slot holds, each for one packet; null takes as many as there are channels
  command_timeslots: null # how many of the first timeslots carry the decision to the sensors, and so no packet
  delay: null # in slots: the decision for slot k knows the outcomes up to slot k - 1 - delay
  command_loss: null # the chance that a sensor misses its call, and stays quiet; the gateway sees a loss, and the call uses up budget but costs no price
  max_silence: null # every sensor is called at least once in so many slots; a call that is due replaces another, under any policy

trainer: # Any argument of Lightning's Trainer can be added here, such as max_time. One epoch is one episode.
  gradient_clip_val: null # the largest norm of a gradient; null does not clip
  max_epochs: null # another name for episodes
callbacks: {} # Lightning's callbacks, as in callbacks.stop._target_=lightning.pytorch.callbacks.EarlyStopping

validation: # During training, the agent now and then plays without exploring.
  every: 3 # the episodes between two validations; 0 turns them off
  slots: null # the length of each; null keeps it within a tenth of the training time

evaluation: # How the policies are scored for the table of results.
  slots: null # scored slots; null is 400,000 up to six sensors, falling to 50,000 for many or on a log
  warmup: null # unscored slots before each rollout; null is 1,000, more on a slow problem, or a log's training part up to 20,000
  seed: 0 # for the channel outcomes, which all policies share

optimum: # Limits of the exact optimum, for baseline=optimal and analyze. docs/methods.md explains the solver.
  max_states: 1000000 # the most states that the solver may use
  max_iterations: 60 # the most iterations; a note says if they were too few
  memory_gb: 2 # the memory that it may take, which also limits the states

triggers: # For sensched triggers, which docs/triggers.md explains.
  packets: null # the aim: the site's mean packets in a slot, retries included; null is a tenth of the recording's own traffic
  tolerance: null # or the error that 95% of the readings stay within: one number, or as in {hall:0.5,attic:1}
  success: 0.8 # the chance that a try arrives
  retries: 3 # how often the radio tries again at once
  heartbeat: 4 # the longest time without a report, as a multiple of the mean time between reports
  slot_seconds: null # the time between two rows, for a file without times
  quantity: null # for Zigbee: temperature, humidity, pressure or none, for all or by name; null guesses
  estimator:
    hidden: [48, 48] # the widths of the estimator's layers
    episodes: 15 # how long it trains
    steps: 100 # gradient steps in an episode
    batch_size: 256 # the examples in a gradient step
    learning_rate: 0.003 # the optimiser's step size

report: # For sensched report.
  relative_to: null # a policy that ratios and differences are taken from; null is the lower bound, and the best agent
  names: null # what tables and figures call the policies, as in {index:Whittle}, or a YAML file with such pairs

hydra: # Where the output goes. Hydra's other settings work too.
  output_subdir: null # a run keeps its own config.yaml, which is never overwritten by another run
  run:
    dir: outputs/${now:%Y-%m-%d_%H-%M-%S_%f} # the folder of a single run
  sweep:
    dir: outputs/sweep # the folder of a sweep; to this default, the command adds a name that follows from its arguments
    subdir: ${job_folder:${hydra.job.override_dirname}} # each job's folder, named after the values that vary
  job:
    chdir: false # paths stay relative to where you ran the command
  callbacks:
    summary:
      _target_: sensched.commands.sweeps.Summary # prints each job's result at the end of a sweep
