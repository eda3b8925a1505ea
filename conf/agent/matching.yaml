# The factored DQN of docs/methods.md. Settings shared with dqn.yaml are explained there.
name: matching
kind: matching
episodes: 24
episode_slots: 500
slots_per_update: 4
hidden: [64, 64]
discount: 0.99
replay: true
replay_capacity: 5000
replay_rows: 5000000 # the memory holds fewer slots where slots times sensors would pass this
batch_size: 64
batch_rows: 1024 # an update takes fewer slots where slots times sensors would pass this
target_network: true
sync_every: 20
epsilon_start: 0.0 # every slot trains every sensor, so there is nothing to explore
epsilon_end: 0.0
epsilon_decay: 1.0
learning_rate: 5.0e-3
learning_rate_decay: 0.005
precision: float32
lookahead: true # applies to small problems without reported quality
double: false
network: {_target_: null}
loss: {_target_: null}
optimizer: {_target_: null}
