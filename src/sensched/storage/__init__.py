"""Our own formats: runs, scenarios and schedulers."""
