"""What surrounds any algorithm: Lightning's trainer, callbacks, checkpoints, loggers and export."""
