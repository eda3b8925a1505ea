"""The parts of a slot. Each owns some arrays of the state, and `Pipeline` runs them."""
