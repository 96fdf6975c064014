"""Quantile regression with censored outcomes, in the style of statsmodels."""

from cqreg import bandwidth, censoring, datasets, results
from cqreg._version import __version__
from cqreg.exceptions import (
    CensoringWarning,
    ConvergenceError,
    ConvergenceWarning,
    DataError,
    DataWarning,
    FormulaError,
    IdentificationWarning,
    NotIdentifiedError,
)
from cqreg.models.censored import CensoredQuantReg
from cqreg.models.composite import CompositeQuantReg
from cqreg.models.distribution import ConditionalDistribution
from cqreg.models.fixed import FixedCensoredQuantReg
from cqreg.models.front import crq
from cqreg.results.base import load
from cqreg.storage.pickles import keep_old_module_names as _keep_old_module_names

_keep_old_module_names()

__all__ = [
    "CensoredQuantReg",
    "CensoringWarning",
    "CompositeQuantReg",
    "ConditionalDistribution",
    "ConvergenceError",
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "FixedCensoredQuantReg",
    "FormulaError",
    "IdentificationWarning",
    "NotIdentifiedError",
    "__version__",
    "bandwidth",
    "censoring",
    "crq",
    "datasets",
    "load",
    "results",
]
