"""Curves by their names in the formula: their tables, bandwidths and tests of shape."""
