# Writes events for TensorBoard in the run folder.
kind: tensorboard
_target_: null # or any Lightning logger, with its arguments beside it
