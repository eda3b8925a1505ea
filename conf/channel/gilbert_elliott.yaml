# The paper's channels, whose losses come in bursts.
kind: gilbert_elliott
count: null # the number of channels; null is the length of p and q, or else 3
p: null # chance of a loss after an arrival: one number or a list; null draws it from scenario_seed
q: null # chance of an arrival after a loss, likewise
