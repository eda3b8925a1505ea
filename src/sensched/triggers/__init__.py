"""Sensors that report on change, and an estimator that learns from their silence. It needs no torch."""
