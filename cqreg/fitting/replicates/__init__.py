"""Repeating a fit under random weights."""
