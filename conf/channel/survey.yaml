# Replays a site survey in the K7 format, plain or gzipped.
kind: survey
path: ??? # the survey file
gateway: null # the node that receives
columns: null # the radio channels to use; null is all
sensors: null # the nodes that send; null is all that the gateway heard, in numeric order
missing: null # a burst without a row is lost, or unchanged in a file that lists only changes
slots_per_round: 1000 # how long each round's delivery ratios hold
train_fraction: 0.7 # the share of the rounds that training plays; the rest are scored
