# The paper's random processes, drawn from scenario_seed.
kind: paper
sensors: 6 # how many, each with a process of its own
dimension: 2 # the size of each state; a list such as [2,3] is dealt out in turn
outputs: 1 # how many numbers each sensor measures
# file.yaml explains these.
cost: null
B: null
Q: null
R: null
sends: null
split: null
