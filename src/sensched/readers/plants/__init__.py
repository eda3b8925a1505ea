"""Files of plants."""
