"""`agent.compiled=true`: a quicker, hand-written way through a large perceptron."""
