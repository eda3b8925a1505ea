"""Where these names were in the first release."""

from sensched.moved import moved

__getattr__ = moved(
    Trace="channels.trace", fit_gilbert_elliott="channels.trace", transition_counts="model.outcomes"
)
