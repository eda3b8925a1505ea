"""The default agent for sensors that share a process. It learns what a covariance costs in the long run."""
