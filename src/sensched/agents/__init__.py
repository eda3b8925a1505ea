"""Policies that are trained. A trained policy runs without torch."""
