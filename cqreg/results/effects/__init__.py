"""Coefficients, their tests, predictions and average effects."""
