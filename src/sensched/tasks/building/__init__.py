"""Builds the scenario that the settings describe."""
