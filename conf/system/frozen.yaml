# A scenario that ships with the package; docs/your-problem.md lists them. Add channel=frozen for its channels.
kind: frozen
name: set_04 # which scenario
# file.yaml explains these.
cost: null
B: null
Q: null
R: null
sends: null
split: null
