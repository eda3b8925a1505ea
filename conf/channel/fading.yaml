# Each sensor-channel pair has a level, which the scheduler is told before it decides.
kind: fading
count: 3 # the number of channels
loss: [0.2, 0.15, 0.1, 0.05, 0.01] # the loss chance at each level
distribution: null # over levels, one for all pairs or N x M of them; null draws each from scenario_seed
persistence: 0 # chance that a level is kept and not drawn anew; 0 is i.i.d.
transition: null # or a Markov matrix over levels, one for all pairs or N x M of them
