"""The search for the best periodic schedule."""
