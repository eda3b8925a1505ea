# The `channels` of a scenario file.
kind: file
path: ??? # the scenario file
