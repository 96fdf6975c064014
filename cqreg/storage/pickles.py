"""Pickles name the modules of their classes. These are the ones that have moved since a release."""

import importlib
import sys

_MOVED = {
    "cqreg._linalg": "cqreg.core.linalg",
    "cqreg.formula.sample": "cqreg.core.sample",
    "cqreg.bandwidth.block": "cqreg.curves.selectors.block",
    "cqreg.bandwidth.cross_validation": "cqreg.curves.selectors.cross_validation",
    "cqreg.bandwidth.rules": "cqreg.curves.selectors.rules",
}


def keep_old_module_names() -> None:
    for old, new in _MOVED.items():
        sys.modules[old] = importlib.import_module(new)
