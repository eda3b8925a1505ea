"""Stability, bounds, exact costs and Monte Carlo evaluation."""
