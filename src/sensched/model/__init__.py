"""Processes, channels and the simulator."""
