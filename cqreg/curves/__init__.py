"""Curves: their grids, windows, local fits, spline pilot and bandwidths."""
