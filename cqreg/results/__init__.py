"""What `fit` returns."""

from cqreg.results.composite import CompositeResults
from cqreg.results.distribution import DistributionResults
from cqreg.results.fixed import FixedCensoredResults
from cqreg.results.multiple import MultiLevelResults
from cqreg.results.single import QuantileResults

__all__ = [
    "CompositeResults",
    "DistributionResults",
    "FixedCensoredResults",
    "MultiLevelResults",
    "QuantileResults",
]
