# The paper's agent, with the paper's hyper-parameters.
name: dqn
kind: dqn
episodes: 200
episode_slots: 500
slots_per_update: 1
hidden: [1024, 1024]
discount: 0.95
replay: true # false trains on the newest transition alone
replay_capacity: 20000 # slots
batch_size: 32 # slots
target_network: true # false bootstraps from the online network
sync_every: 100 # updates
epsilon_start: 1.0
epsilon_end: 0.01
epsilon_decay: 0.999 # factor per slot
learning_rate: 1.0e-4
learning_rate_decay: 0.001 # the rate at update t is learning_rate / (1 + learning_rate_decay * t)
precision: float32 # or bfloat16, which is faster only on hardware that has it
augmented_state: true # false leaves tr h(P) out of the state
normalise: false # true gives the network logarithmic inputs and rewards free of units
trusted_cost: null # where a sensor's cost, in the network's units, reaches this, the costliest go first
huber: false # true makes the loss linear in errors above 1, so that rare bursts do not swamp the rest
double: false # true lets the online network pick the next action, and the target network value it
network: {_target_: null} # your own module, built with `inputs` and `outputs`
loss: {_target_: null} # your own loss of predictions and targets
optimizer: {_target_: null} # your own optimiser, built with the parameters and `lr`
lr_scheduler: {_target_: null} # your own schedule of the learning rate, built with the optimiser
replay_memory: {_target_: null} # your own sensched.Replay, built with its capacity
exploration_rule: {_target_: null} # your own sensched.Exploration, in place of the random actions of epsilon
keep: last # best keeps the network that had the lowest cost in validation
compiled: false # true runs hand-written loops, which are quicker on some processors; they refuse what they cannot do exactly
