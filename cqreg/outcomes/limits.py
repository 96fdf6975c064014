"""Known limits: a row is under observation wherever its fit lies inside them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cqreg.core.sample import Sample, frequencies
from cqreg.core.survival import SurvivalTable
from cqreg.core.types import Bools, Floats, Ints
from cqreg.outcomes.base import Outcome, Words

#: A plane can always tilt inside the limits for a few outlying rows, and so lower the loss a
#: little. It must lie inside them in this share of the rows.
_LEAST_INSIDE = 0.05
#: Eigenvalues of a Gram matrix below this share of the largest count as zero.
_SINGULAR = 1e-11
#: A leverage this close to 1, or an influence this close to 0, is so but for rounding.
_ROUNDING = 1e-6


@dataclass(frozen=True)
class KnownLimits(Outcome):
    #: (2, rows): lower and upper.
    limits: Floats

    name = "fixed"
    default_methods = ("powell", "powell")
    words = Words(
        subject="known limits",
        events="uncensored",
        observed_rows="rows inside the limits",
        outside="at a limit",
        unbounded="beyond a limit",
        safer_level="more central",
        # Near the boundary, identified levels and others can alternate.
        level_finder="a short search finds identified",
        censoring="known limits",
        events_label="Uncensored",
        outside_label="Fits at a limit",
        reach_label=None,
        model_free_legend="as observed",
    )
    can_be_unbounded = False
    has_limits = True
    has_risk_sets = False
    #: A fit at the limit is part of the model, and matters only when few other rows are left.
    many_outside = 0.85

    @classmethod
    def describes(cls, sample: Sample) -> bool:
        return sample.limits is not None

    @classmethod
    def of(cls, sample: Sample) -> Self:
        assert sample.limits is not None
        counts = frequencies(sample.weights)
        return cls(sample.spells, counts, sample.tie, sample.kind, sample.limits)

    def take(self, rows: Ints | slice, closeness: Floats | float = 1.0) -> Self:
        return replace(super().take(rows, closeness), limits=self.limits[:, rows])

    def observed(self, fit: Floats) -> Bools:
        lower, upper = self.limits
        margin = self.tie / 10
        return (fit > lower + margin) & (fit < upper - margin)

    def followed(self, fit: Floats) -> Bools:
        return self.observed(fit)

    def is_followed(self, fit: Floats) -> bool:
        return bool(self.observed(fit).any())

    def sides(self, fit: Floats) -> tuple[Bools, Bools]:
        inside = self.observed(fit)
        residuals = self.spells.time - fit
        return inside & (residuals <= self.tie), inside & (residuals >= -self.tie)

    def holding_rows(self, fit: Floats, columns: Floats) -> list[Bools]:
        """The rows inside the limits, but for one that alone sets the fit of rows beyond them."""
        inside = self.observed(fit)
        part = columns[:, inside]
        gram = (part * self.counts[inside]) @ part.T
        influence = np.linalg.pinv(gram, _SINGULAR, hermitian=True) @ part
        leverage = np.einsum("ij,ij->j", influence, part) * np.minimum(self.counts[inside], 1.0)
        alone = np.flatnonzero(leverage > 1 - _ROUNDING)
        moves_others = np.abs(influence[:, alone].T @ columns[:, ~inside]) > _ROUNDING
        inside[np.flatnonzero(inside)[alone[moves_others.any(axis=1)]]] = False
        return [inside]

    def censoring_curve(self) -> None:
        return None

    def chance_followed(self, fit: Floats, half_width: float) -> Floats:
        return 1.0 * self.observed(fit)

    def largest_level(self) -> float:
        return 1.0

    def reaches(self, fit: Floats, level: float, spent: int) -> bool:
        """Whether enough rows have their fit inside the limits, and gain by it.

        That is in question only where coefficients can be `spent` on picking the rows.
        """
        if not spent:
            return True
        if np.average(self.observed(fit), weights=self.counts) < _LEAST_INSIDE:
            return False
        lower, upper = np.abs(self.spells.time - self.limits) @ self.counts
        at_limit = min(level * lower, (1 - level) * upper)
        return bool(self.counts @ self.loss_outside(fit, level) <= at_limit)

    def outside(self, fit: Floats, censoring: SurvivalTable | None) -> Bools:
        return ~self.observed(fit)

    def likely_levels(self) -> list[float]:
        at_lower, at_upper = (self.spells.time == self.limits) @ self.counts / self.counts.sum()
        return [at_lower + share * (1 - at_upper - at_lower) for share in (0.5, 0.8, 0.2)]

    def loss_outside(self, fit: Floats, level: float) -> Floats:
        """Powell's, so that the objectives of whole and partial answers compare."""
        residuals = self.spells.time - np.clip(fit, *self.limits)
        return residuals * (level - (residuals < 0))

    def at_fit(self, fit: Floats, near: float) -> Bools:
        return self.spells.event & (np.abs(self.spells.time - fit) <= near)

    def objection_to_sandwich(self, has_curves: bool, is_composite: bool) -> None:
        return None

    def why_undetermined(self, fit: Floats) -> str:
        at_limit = np.average(~self.observed(fit), weights=self.counts)
        if at_limit < 0.5:
            return "the rows whose fit lies inside the limits do not determine the coefficients"
        return (
            f"{1 - self.spells.event.mean():.0%} of the responses are censored, and the fit lies "
            f"at the limit in {at_limit:.0%} of the rows, which leaves too few"
        )

    def advice_without_level(self) -> str:
        return f"Try a level near {self.likely_levels()[0]:.2f}, or fewer terms."

    def on_outside(self, share: float) -> str:
        return (
            f"The fit lies at the limit in {share:.0%} of the rows, so few rows bear on it. A "
            f"level nearer {self.likely_levels()[0]:.2f} rests on more."
        )
