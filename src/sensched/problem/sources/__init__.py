"""The things that sensors watch, and what it costs not to hear of them."""
