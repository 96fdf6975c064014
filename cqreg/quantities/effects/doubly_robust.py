"""The formula's curve, corrected by weighted residuals (Hubbard, van der Laan and Robins 2000).

It is right if either the formula is, or the models of the treatment and of the censoring are.
"""

from cqreg.core.types import Floats
from cqreg.fitting.paths.resumed import ResumedPath
from cqreg.quantities.distributions.mixture import AveragedRows, Mixture
from cqreg.quantities.distributions.rows import RowDistributions
from cqreg.quantities.effects.averages import Mean, WeightedGroup
from cqreg.quantities.effects.follow_up import FollowUp
from cqreg.quantities.effects.residuals import Residuals
from cqreg.quantities.effects.weighted_curve import WeightedCurve


def doubly_robust(
    population: Mixture, distributions: RowDistributions, group: WeightedGroup, follow_up: FollowUp
) -> WeightedCurve:
    """`distributions` holds all rows of the sample, under the group's value."""
    path = distributions.path
    assert isinstance(path, ResumedPath)
    residuals = Residuals(follow_up, distributions, group, group.rows).mean()
    own = distributions.take(group.rows)
    weighted = Mixture(own, AveragedRows.of([own], group.weights[group.rows], None))

    def by_formula(responses: Floats) -> Floats:
        """What the formula's noise adds to the population, the residuals take from the group."""
        return population.moves(responses) - weighted.moves(responses)

    raw = Mean(population.middle_at(follow_up.nodes) + residuals.values, residuals.moves)
    return WeightedCurve(path, follow_up, raw, group.weights, by_formula)
