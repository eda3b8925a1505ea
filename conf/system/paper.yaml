# The paper's random processes, drawn from scenario_seed.
kind: paper
sensors: 6
dimension: 2 # of each state; a list such as [2,3] is dealt out in turn
outputs: 1
# file.yaml explains these.
cost: null
B: null
Q: null
R: null
sends: null
split: null
