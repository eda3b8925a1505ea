# A sensched.Learner of your own. Any further setting, such as agent.rate=0.1, is passed to it by name.
_target_: null # your class, as in my_module.MyLearner
name: null # what tables call it; null is the name of the class
kind: own
episodes: 20
episode_slots: 500
slots_per_step: 50 # one of Lightning's steps, which trainer.max_steps counts, plays so many slots
keep: last # best keeps the state that had the lowest cost in validation
