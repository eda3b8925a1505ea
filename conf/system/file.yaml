# Your own plants; docs/your-data.md has the formats.
kind: file
path: ??? # a YAML, JSON, .npz or .mat file, or a list of them
time: null # continuous or discrete, where the file does not say
sample_time: null # in seconds; says that the plant is continuous, and samples it
W: null # process noise: a number, a matrix, or the name of a variable in the file
V: null # measurement noise, likewise
names: null # what tables call the processes: one for each
weights: null # one for each process, multiplying its cost
cost: null # error, or lqg for a control loop; null is error unless a file says otherwise
B: null # for lqg, the input matrix: a number, a matrix, or the name of a variable in a file
Q: null # the weight of the state, likewise
R: null # the weight of the command, likewise
sends: null # estimates, or measurements for a sensor without a filter; null is estimates unless a file says otherwise
split: null # rows makes a sensor of each row of C, and they all share the plant
ignore: null # variables that are no part of the plant, such as [G]
