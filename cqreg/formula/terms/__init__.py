"""The right side of a formula: factors, transforms and the design's columns."""
