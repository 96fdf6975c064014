"""The rows whose treatment follows a two-valued instrument (Abadie 2002; Frölich and Melly 2013).

Their share that has had the event under one treatment is the instrument's effect on having that
treatment and the event, over its effect on having that treatment.
"""

from dataclasses import dataclass

import numpy as np

from cqreg.core.types import Bools
from cqreg.fitting.paths.resumed import ResumedPath
from cqreg.inference.draws import standard_error
from cqreg.quantities.distributions.rows import RowDistributions
from cqreg.quantities.effects.averages import Mean, WeightedGroup
from cqreg.quantities.effects.follow_up import FollowUp
from cqreg.quantities.effects.residuals import Residuals
from cqreg.quantities.effects.weighted_curve import WeightedCurve


@dataclass(frozen=True)
class Compliers:
    #: The rows with each value of the instrument.
    first: WeightedGroup
    second: WeightedGroup

    def _uptake(self, has_it: Bools) -> Mean:
        """The instrument's effect on having a treatment."""
        first, second = (
            group.mean([(group.rows, 1.0 * has_it[group.rows, None])], 1)
            for group in (self.first, self.second)
        )
        return second.less(first)

    def share(self, has_it: Bools) -> float:
        return abs(float(self._uptake(has_it).values[0]))

    def f_statistic(self, has_it: Bools) -> float:
        """The smaller of that for independent rows, and that by the replicates."""
        variance = sum(
            group.weights**2 @ (has_it - group.weights @ has_it) ** 2
            for group in (self.first, self.second)
        )
        uptake = self._uptake(has_it)
        if len(uptake.moves):
            variance = max(variance, standard_error(uptake.moves)[0] ** 2)
        return float(uptake.values[0] ** 2 / variance) if variance > 0 else np.inf

    def curve(
        self, has_it: Bools, distributions: RowDistributions, follow_up: FollowUp
    ) -> WeightedCurve:
        """Under one treatment. `distributions` holds all rows of the sample, under it too."""
        first, second = (
            Residuals(follow_up, distributions, group, group.rows[has_it[group.rows]]).mean(True)
            for group in (self.first, self.second)
        )
        events = second.less(first)
        uptake = self._uptake(has_it)
        shares = events.values / uptake.values
        raw = Mean(shares, (events.moves - shares * uptake.moves) / uptake.values)
        assert isinstance(distributions.path, ResumedPath)
        weights = has_it * (self.first.weights + self.second.weights)
        return WeightedCurve(distributions.path, follow_up, raw, weights)
