# The `channels` of a scenario file.
kind: file
path: ???
