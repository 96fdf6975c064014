"""Fitting the levels that were asked for."""
