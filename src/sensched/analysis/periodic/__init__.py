"""The search for the best repeating table."""
