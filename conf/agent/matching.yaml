# The factored DQN of docs/methods.md. Settings shared with dqn.yaml are explained there.
name: matching
kind: matching
episodes: 8
episode_slots: null # null is 500 for up to 8 sensors, and 1,500 for more, for links or for raw measurements
slots_per_update: 4
hidden: [64, 64]
discount: 0.99
replay: true
replay_capacity: 5000
replay_rows: 5000000 # the memory holds fewer slots where slots times sensors would pass this
batch_size: 64
batch_rows: 1024 # an update takes fewer slots where slots times sensors would pass this
target_network: true
sync_every: 10
epsilon_start: 0.0 # every slot trains every sensor, so there is nothing to explore
epsilon_end: 0.0
epsilon_decay: 1.0
learning_rate: 1.0e-2
learning_rate_decay: 0.015
precision: float32
lookahead: true # applies to small problems without reported quality
double: false
network: {_target_: null}
loss: {_target_: null}
optimizer: {_target_: null}
lr_scheduler: {_target_: null}
compiled: false
