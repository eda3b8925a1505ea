# Your own model. Add its arguments as in +channel.loss=0.2.
kind: own
_target_: ???
