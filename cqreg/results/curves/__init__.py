"""Fitted curves: their values, bandwidths and tests, at one level and across levels."""

# Pickles of earlier releases name these two classes in this module.
from cqreg.results.curves.fitted import Curve, Intervals

__all__ = ["Curve", "Intervals"]
