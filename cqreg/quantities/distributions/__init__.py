"""Whole distributions, from the path of quantiles: of single rows, and of populations."""
