# The matching agent, which is the default. It learns what a delivery is worth to each sensor, and matches sensors
# to channels by that. docs/methods.md explains it. A setting without a comment is as in dqn.yaml.
#
# Where sensors share a process, the agent learns a value of the covariance. It has no hidden layers, and
# of the other mechanisms it uses sounding_slots, across_gaps, a lookahead of one slot, and trial_slots. That
# contest is with cost_to_go, which stays unless the learned value wins.
name: matching
kind: matching
episodes: 6
episode_slots: null # null is 500; 1,000 under a price or a budget; 2,000 for over 8 sensors, links or raw measurements; 300 to 1,000 on a shared process
slots_per_update: 4
hidden: [64, 64]
discount: 0.99 # the discount of the learned correction to the computed delivery values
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
correction_slots: 4.0 # limits the learned correction of a delivery value (n_c in docs/methods.md); 0 turns it off
index_wait: 30.0 # the wait at which the Whittle index gets half the weight (n_w in docs/methods.md); null gives it none
sounding_slots: 2000 # training first tries the links for so many slots, whatever the price, unless every slot shows them all
across_gaps: true # learn the bursts of a link from outcomes that lie any number of slots apart
credit_prices: true # under a budget, compute a price for each level of credit; false lets a controller set it
burst_values: true # let the lookahead value what is known of a bursty link at its end
lookahead: true # look some slots ahead, unless the channels report their quality
lookahead_work: 4000 # as many slots as about so many multiplications allow: 6 at 3 x 1, 1 at 6 x 3, none at 10 x 3
lookahead_trust: null # the weight of each further slot; null leaves the deepest one 85%
trial_slots: 300 # the trained policy then plays so many slots, at most an episode, against the Whittle index, and gives way if it clearly loses; 0 never
pieces: 32 # for a shared process: the value is a soft minimum of so many linear functions
directions: 32 # for a shared process: those functions take the variances along so many learned directions
outcome_draws: 4 # for a shared process: each target averages over so many draws of the next slot's outcomes
double: false
network: {_target_: null}
loss: {_target_: null}
optimizer: {_target_: null}
lr_scheduler: {_target_: null}
replay_memory: {_target_: null}
exploration_rule: {_target_: null}
keep: last
compiled: false
