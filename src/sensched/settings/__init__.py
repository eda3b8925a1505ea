"""The settings of a run: their defaults in conf/, and their types."""
