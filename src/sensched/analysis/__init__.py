"""Stability, bounds, exact costs and Monte Carlo evaluation."""

from sensched import compat

compat.keep_old_names(__name__)
