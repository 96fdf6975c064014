"""A model's columns as arrays: the linear terms, and the splines that stand in for curves."""
