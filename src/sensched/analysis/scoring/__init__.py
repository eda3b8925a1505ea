"""Simulates policies on common outcomes, and compares them."""
