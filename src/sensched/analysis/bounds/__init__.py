"""Lower bounds on the cost, at any size."""
