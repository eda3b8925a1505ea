"""Packet logs."""
