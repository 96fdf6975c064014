"""Quantile regression with censored outcomes, in the style of statsmodels."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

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
from cqreg.models.decomposition import decompose
from cqreg.models.distribution import ConditionalDistribution
from cqreg.models.fixed import FixedCensoredQuantReg
from cqreg.models.front import crq
from cqreg.results.base import load
from cqreg.results.pooling import pool
from cqreg.results.reports.comparison import table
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
    "decompose",
    "load",
    "pool",
    "results",
    "table",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        """`cqreg.sklearn` is imported at its first use, since scikit-learn is optional."""
        if name == "sklearn":
            return _import_module("cqreg.sklearn")
        raise AttributeError(f"module 'cqreg' has no attribute {name!r}")
