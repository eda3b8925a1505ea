# Finite-state chains whose state the scheduler never sees.
kind: markov
count: null # the number of channels; null is the number of matrices or of rows of loss given, or else 3
transition: [[0.95, 0.04, 0.01], [0.1, 0.8, 0.1], [0.1, 0.3, 0.6]] # one matrix for all channels, or a list with one for each
loss: [0.05, 0.4, 0.9] # the loss chance in each state: one list for all channels, or a list for each
