"""The check loss of predictions under censoring (Li and Peng 2017)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cqreg.censoring.base import CensoringModel
from cqreg.censoring.kaplan_meier import dependence
from cqreg.censoring.product_limit import RiskSets, inverse_probability
from cqreg.core.design_rows import DesignRows
from cqreg.core.linalg import weighted_quantile
from cqreg.core.sample import Covariates, Sample
from cqreg.core.spells import Spells
from cqreg.core.survival import SurvivalTable
from cqreg.core.types import Bools, Floats
from cqreg.fitting.records import LevelFit
from cqreg.quantities.predictor import Predictor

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

    @classmethod
    def with_entry(cls, spells: Spells, weights: Floats) -> "WeightedCheckLoss":
        """Each row that ends has its step of the product-limit curve, until the risk sets thin."""
        assert spells.entry is not None
        times, places = np.unique(spells.time, return_inverse=True)
        entered = np.bincount(np.searchsorted(times, spells.entry, "right"), weights, len(times))
        leaving = np.bincount(places, weights)
        at_risk = np.cumsum(entered[: len(times)] - leaving) + leaving
        hazards = np.bincount(places, weights * spells.ended) / at_risk
        steps = np.cumprod(np.append(1.0, 1 - hazards[:-1])) / at_risk
        last = np.flatnonzero(at_risk >= _FOLLOWED * at_risk.max())[-1]
        end = times[last]
        is_complete = (spells.ended | (spells.time >= end)) & (spells.entry < end)
        mass = weights * is_complete * steps[np.minimum(places, last)] * weights.sum()
        time = np.where(spells.event, np.minimum(spells.time, end), end)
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


@dataclass(frozen=True)
class ScoredRows:
    """Rows with a response, against which fits are scored."""

    weighted_loss: WeightedCheckLoss
    sign: float
    #: Their times, if those get Kaplan-Meier weights because no censoring model was chosen.
    unmodelled: Spells | None = None

    @classmethod
    def of(cls, sample: Sample, censoring: CensoringModel | None = None) -> "ScoredRows":
        """With a `censoring` model, the sample must hold that model's covariates."""
        sign = -1.0 if sample.kind.mirrored else 1.0
        weights = sample.weights
        if sample.limits is not None:
            lower, upper = sample.limits
            return cls(WeightedCheckLoss(sample.response, weights, weights, lower, upper), sign)
        if sample.entry is not None:
            return cls(WeightedCheckLoss.with_entry(sample.spells, weights), sign)
        if censoring is None:
            return cls(WeightedCheckLoss.of(sample.spells, weights), sign, sample.spells)
        table = censoring.fit(sample.of_any_cause, False).table
        return cls(WeightedCheckLoss.of(sample.spells, weights, table), sign)

    @property
    def assumes_independence(self) -> bool:
        """Whether the weights take the censoring as independent of the covariates."""
        return self.unmodelled is not None and not self.unmodelled.ended.all()

    def dependence_pvalue(self, design: DesignRows, rows: Bools) -> float:
        """Of the test that the censoring of some `rows` does not depend on their `design`."""
        assert self.unmodelled is not None
        spells = self.unmodelled.take(rows)
        columns = np.concatenate([design.linear, *(block.x for block in design.curves)])
        covariates = Covariates(columns, ("",) * len(columns), np.zeros(design.size, np.int64))
        sets = RiskSets.of(spells.time, spells.ended, None, of_events=False)
        return dependence(sets, covariates, self.weighted_loss.weights[rows])

    def fitted(self, fit: LevelFit, design: DesignRows | None, rows: Bools) -> tuple[Floats, float]:
        """The fits and the level, on the right-censored scale. Only `rows` have a `design`."""
        fitted = np.full(len(rows), np.nan)
        if design is not None and fit.identified:
            fitted[rows] = self.sign * Predictor.of(fit, design)(fit.estimate)
            fitted = np.where(rows, self.weighted_loss.completed(fitted), np.nan)
        return fitted, fit.levels[0] if self.sign > 0 else 1 - fit.levels[0]
