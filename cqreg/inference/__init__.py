"""Resampling, sandwiches, bands, tests and empirical likelihood."""
