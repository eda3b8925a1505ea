"""The `Policy` protocol, the baselines, and the parts that policies share."""
