"""Fitted quantiles at the rows of a frame."""
