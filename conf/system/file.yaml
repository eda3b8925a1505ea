# Your own plants; docs/own-data.md has the formats.
kind: file
path: ??? # a YAML, JSON, .npz or .mat file, or a list of them
time: null # continuous or discrete, where the file does not say
sample_time: null # in seconds; says that the plant is continuous, and samples it
W: null # process noise: a number, a matrix, or the name of a variable in the file
V: null # measurement noise, likewise
names: null # one for each process
weights: null # one for each process, multiplying its cost
