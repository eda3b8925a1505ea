kind: tensorboard
_target_: null # or any Lightning logger, with its arguments beside it
