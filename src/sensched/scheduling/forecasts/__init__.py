"""Success chances, learned from acknowledgements alone."""
