"""Plants, packet logs, scenarios, schedulers and run folders on disk."""
