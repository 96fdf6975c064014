"""What `fit` returns, and what the methods of those results return."""

from cqreg.results.checks.censoring import CensoringResults
from cqreg.results.coefficients.empirical_likelihood import EmpiricalLikelihoodTest
from cqreg.results.coefficients.equality import EqualityTest
from cqreg.results.coefficients.process import ProcessTest
from cqreg.results.composite import CompositeResults
from cqreg.results.curves.shape_tests import SmoothTest
from cqreg.results.distribution import DistributionResults
from cqreg.results.known_limits import FixedCensoredResults
from cqreg.results.many_levels import MultiLevelResults
from cqreg.results.margins.tables import Margins, PooledMargins
from cqreg.results.one_level.result import QuantileResults
from cqreg.results.pooling import PooledResults
from cqreg.results.populations.decomposition import Decomposition
from cqreg.results.populations.differences import CurveTest
from cqreg.results.populations.standardized import Standardized
from cqreg.results.predictions.tables import LevelPredictions, Prediction
from cqreg.results.regularized import RegularizedResults
from cqreg.results.reports.results_table import ResultsTable
from cqreg.results.reports.summary import Summary

__all__ = [
    "CensoringResults",
    "CompositeResults",
    "CurveTest",
    "Decomposition",
    "DistributionResults",
    "EmpiricalLikelihoodTest",
    "EqualityTest",
    "FixedCensoredResults",
    "LevelPredictions",
    "Margins",
    "MultiLevelResults",
    "PooledMargins",
    "PooledResults",
    "Prediction",
    "ProcessTest",
    "QuantileResults",
    "RegularizedResults",
    "ResultsTable",
    "SmoothTest",
    "Standardized",
    "Summary",
]
