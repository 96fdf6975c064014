"""The check loss of predictions under censoring (Li and Peng 2017)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cqreg.censoring.product_limit import RiskSets, inverse_probability
from cqreg.core.linalg import weighted_quantile
from cqreg.core.spells import Spells
from cqreg.core.survival import SurvivalTable
from cqreg.core.types import Floats

#: Times are cut where no more than this share of the rows is still under observation.
_FOLLOWED = 1 / 3
#: The levels of the quantiles that are tried as the best constant, where limits differ.
_TRIAL_LEVELS = np.arange(1, 200) / 200


@dataclass(frozen=True)
class WeightedCheckLoss:
    """Complete times, and the mass that each stands for. It knows nothing of any model's fit."""

    time: Floats
    mass: Floats
    weights: Floats
    #: Each row's fit is cut to these.
    low: Floats
    high: Floats

    @classmethod
    def of(
        cls,
        spells: Spells,
        weights: Floats,
        censoring: Callable[[Floats], SurvivalTable] | None = None,
    ) -> "WeightedCheckLoss":
        """Under right censoring or competing risks; by default with Kaplan-Meier weights."""
        plain = RiskSets.of(spells.time, spells.ended, None, of_events=False).table(weights)
        end = plain.first_below(_FOLLOWED)[0]
        if spells.competing is not None:
            end = min(end, spells.time.max())
        time = np.minimum(spells.time, end)
        table = plain if censoring is None else censoring(weights)
        mass = weights * inverse_probability(spells.ended | (time == end), time, table)
        if spells.competing is not None:
            time = np.where(spells.competing, end, time)
        return cls(time, mass, weights, np.full(len(time), -np.inf), np.full(len(time), end))

    def completed(self, fit: Floats) -> Floats:
        """A fit that is not identified lies past follow-up, and so counts as at the cut."""
        is_cut = np.isfinite(self.high) & np.isinf(self.low)
        return np.where(np.isnan(fit) & is_cut, self.high, fit)

    def loss(self, fit: Floats, level: float) -> float:
        """The mean over the rows that have a fit."""
        known = ~np.isnan(fit)
        error = self.time - np.clip(fit, self.low, self.high)
        total = (self.mass * error * (level - (error < 0)))[known].sum()
        return float(total / self.weights[known].sum()) if known.any() else np.nan

    def explained(self, fit: Floats, level: float) -> float:
        """One less the ratio of the loss to that of the best constant."""
        known = ~np.isnan(fit)
        if not known.any():
            return np.nan
        # Where limits differ between rows, the best constant need not be the plain quantile.
        same = np.ptp(np.nan_to_num([self.low, self.high], posinf=0, neginf=0), axis=1).max() == 0
        levels = [level] if same else np.append(_TRIAL_LEVELS, level)
        constants = weighted_quantile(self.time[known], self.mass[known], levels)
        least = min(self.loss(constant + 0 * fit, level) for constant in np.unique(constants))
        return 1 - self.loss(fit, level) / least if least > 0 else np.nan
