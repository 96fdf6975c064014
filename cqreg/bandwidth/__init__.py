"""Bandwidth selectors, for the `bandwidth` keyword of `fit`."""

from cqreg.bandwidth.block import BlockCrossValidation
from cqreg.bandwidth.cross_validation import CrossValidation
from cqreg.bandwidth.rules import RuleOfThumb, ShortCut

__all__ = ["BlockCrossValidation", "CrossValidation", "RuleOfThumb", "ShortCut"]
