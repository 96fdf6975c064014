"""The formula's distributions of a target's rows, under each value of the variable."""

from cqreg.core.types import Ints
from cqreg.formula.terms.design import design_rows
from cqreg.quantities.distributions.mixture import AveragedRows, Mixture
from cqreg.quantities.distributions.rows import RowDistributions
from cqreg.results.populations.paths import PathSource
from cqreg.results.populations.target import Target


def row_distributions(source: PathSource, target: Target, places: Ints) -> list[RowDistributions]:
    """Those of some of the target's rows, under each value."""
    design = source.description.design
    limits = target.scale.of_rows(places).limits
    versions = (target.factors_of(values, places) for values in target.versions)
    return [
        RowDistributions(source.path, design_rows(design, values, len(places)), limits, True)
        for values in versions
    ]


def mixtures_of(source: PathSource, target: Target, places: Ints) -> list[Mixture]:
    distributions = row_distributions(source, target, places)
    averaged = AveragedRows.of(
        distributions, target.weights[places], places if target.are_fitted else None
    )
    return [Mixture(each, averaged) for each in distributions]
