"""Coefficients by their names: their tables, and the tests of restrictions on them."""
