"""Whole distributions: of single rows, of populations, and the gap between two groups."""
