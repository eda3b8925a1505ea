"""Reads recorded readings: a column for each sensor, or a row for each reading."""
