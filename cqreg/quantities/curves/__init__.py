"""Fitted curves: their values, errors and bands, and the tests of their shape."""
