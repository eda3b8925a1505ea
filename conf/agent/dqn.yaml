# The paper's deep Q-network (DQN), with the paper's hyper-parameters.
name: dqn # what tables call the agent
kind: dqn
episodes: 200 # how long to train
episode_slots: 500 # the slots in an episode
slots_per_update: 1 # the slots between two gradient steps
hidden: [1024, 1024] # the widths of the hidden layers
discount: 0.95 # the weight of the next slot, relative to this one
replay: true # false trains on the newest transition alone
replay_capacity: 20000 # the slots that the replay memory holds
batch_size: 32 # the slots in a mini-batch
target_network: true # false bootstraps from the online network
sync_every: 100 # the updates between two copies to the target network
epsilon_start: 1.0 # the chance of a random action at first
epsilon_end: 0.01 # the least that this chance falls to
epsilon_decay: 0.999 # the factor on this chance in each slot
learning_rate: 1.0e-4 # the optimiser's step size at first
learning_rate_decay: 0.001 # the rate at update t is learning_rate / (1 + learning_rate_decay * t)
precision: float32 # float32, or bfloat16, which is faster only on hardware that has it
augmented_state: true # false leaves tr h(P), each sensor's error after one more loss, out of the network's input
normalise: false # true gives the network logarithmic inputs and rewards free of units
trusted_cost: null # once a sensor's cost, in the network's units, reaches this, the costliest sensors send, whatever the network says
huber: false # true makes the loss linear in errors above 1, so that rare bursts do not swamp the rest
double: false # true is double Q-learning: the online network picks the next action, and the target network values it
network: {_target_: null} # your own module, built with `inputs` and `outputs`
loss: {_target_: null} # your own loss of predictions and targets
optimizer: {_target_: null} # your own optimiser, built with the parameters and `lr`
lr_scheduler: {_target_: null} # one of torch's schedulers, in place of the decay; `interval` is update (the default) or episode; ReduceLROnPlateau steps whenever its `monitor` is logged, by default episode/average_cost
replay_memory: {_target_: null} # your own sensched.Replay, built with its capacity
exploration_rule: {_target_: null} # your own sensched.Exploration, in place of the random actions of epsilon
keep: last # the network to keep: last, or best for the one with the lowest cost in validation
compiled: false # true replaces autograd, and on large networks Adam, by hand-written loops that give the same steps up to rounding; some processors run a large network faster so; they refuse your own network, hooks, pruning, gradient penalties, mixed precision and GPUs
