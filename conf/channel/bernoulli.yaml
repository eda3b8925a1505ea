# Each packet is lost independently.
kind: bernoulli
count: null # the number of channels; null is the length of success, or else 3
success: null # chance of an arrival: one number or a list; null draws it from scenario_seed
