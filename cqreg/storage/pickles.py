"""The modules that pickles of earlier releases name, and where their classes are now.

Results, models and estimators are covered. A result pickles as its saved file, but a model holds
its parsed formula, and an estimator holds its keywords.
"""

import importlib
import sys

_MOVED = {
    "cqreg._linalg": "cqreg.core.linalg",
    "cqreg.bandwidth.block": "cqreg.curves.selectors.block",
    "cqreg.bandwidth.cross_validation": "cqreg.curves.selectors.cross_validation",
    "cqreg.bandwidth.rules": "cqreg.curves.selectors.rules",
    "cqreg.formula.design": "cqreg.formula.terms.design",
    "cqreg.formula.expressions": "cqreg.formula.syntax.expressions",
    "cqreg.formula.factors": "cqreg.formula.terms.factors",
    "cqreg.formula.parsing": "cqreg.formula.syntax.parsing",
    "cqreg.formula.responses": "cqreg.formula.response.parsing",
    "cqreg.formula.sample": "cqreg.core.sample",
    "cqreg.formula.scope": "cqreg.formula.syntax.scope",
    "cqreg.results.bandwidths": "cqreg.results.curves.bandwidths",
}


def keep_old_module_names() -> None:
    for old, new in _MOVED.items():
        sys.modules[old] = importlib.import_module(new)
