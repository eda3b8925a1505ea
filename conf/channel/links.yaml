# A link for each pair of sensor and channel. Give success, or p and q, or a path; otherwise they are drawn.
kind: links
success: null # N rows of M chances, for links without memory
p: null # N rows of M chances of a loss after a slot in which the link was up
q: null # N rows of M chances of an arrival after a slot in which it was down
path: null # a YAML, JSON, .npz or .mat file with those keys
count: null # M; null is what the links say, or else 3
bursty: false # whether drawn links have memory
