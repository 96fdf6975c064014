"""Bandwidth selectors, for the `bandwidth` keyword of `fit`."""

from cqreg.curves.selectors.block import BlockCrossValidation
from cqreg.curves.selectors.cross_validation import CrossValidation
from cqreg.curves.selectors.rules import RuleOfThumb, ShortCut

__all__ = ["BlockCrossValidation", "CrossValidation", "RuleOfThumb", "ShortCut"]
