"""Models of which packets arrive."""
