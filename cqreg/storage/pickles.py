"""Pickles name the modules of their classes. These are the ones that have moved since a release."""

import importlib
import sys

_MOVED = {
    "cqreg._linalg": "cqreg.core.linalg",
    "cqreg.formula.sample": "cqreg.core.sample",
    "cqreg.bandwidth.block": "cqreg.curves.selectors.block",
    "cqreg.bandwidth.cross_validation": "cqreg.curves.selectors.cross_validation",
    "cqreg.bandwidth.rules": "cqreg.curves.selectors.rules",
    "cqreg.results.across_levels": "cqreg.results.curves.across_levels",
    "cqreg.results.bandwidths": "cqreg.results.curves.bandwidths",
    "cqreg.results.calibration": "cqreg.results.checks.calibration",
    "cqreg.results.censoring": "cqreg.results.checks.censoring",
    "cqreg.results.contrasted": "cqreg.results.effects.contrasted",
    "cqreg.results.contrasts": "cqreg.results.effects.contrasts",
    "cqreg.results.curve_tests": "cqreg.results.curves.shape_tests",
    "cqreg.results.groups": "cqreg.results.checks.groups",
    "cqreg.results.margins": "cqreg.results.effects.margins",
    "cqreg.results.prediction": "cqreg.results.effects.prediction",
    "cqreg.results.scores": "cqreg.results.checks.scores",
    "cqreg.results.summary": "cqreg.results.reports.summary",
}


def keep_old_module_names() -> None:
    for old, new in _MOVED.items():
        sys.modules[old] = importlib.import_module(new)
