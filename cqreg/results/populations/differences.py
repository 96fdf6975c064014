"""Whether standardised curves differ anywhere, and whether that differs by subgroup."""

from dataclasses import dataclass

import numpy as np

from cqreg.core.types import Floats
from cqreg.quantities.effects.largest_gap import largest_gap_test
from cqreg.results.fit_warnings import require_draws
from cqreg.results.populations.arms import Arms
from cqreg.results.populations.landmarks import well_followed

#: The curves are compared at this many times, with equally many events between them.
_TIMES = 20


@dataclass(frozen=True, repr=False)
class CurveTest:
    """The result of `Standardized.test`.

    Attributes
    ----------
    statistic : float
        The largest gap from the first value's curve, in standard errors.
    pvalue : float
        It allows for all times, values and subgroups.
    horizon : float
    interaction : CurveTest or None
        With `by`: the test that the gaps are the same in all subgroups.
    """

    statistic: float
    pvalue: float
    horizon: float
    interaction: "CurveTest | None" = None

    def _figures(self) -> str:
        return f"Largest gap = {self.statistic:.2f} standard errors, p = {self.pvalue:.3g}"

    def __repr__(self) -> str:
        lines = [f"H0: no difference up to {self.horizon:.4g}. {self._figures()}"]
        if self.interaction is not None:
            lines.append(f"H0: the same effect in all subgroups. {self.interaction._figures()}")
        return "\n".join(lines)


def _times(arms: Arms, horizon: float) -> Floats:
    populations = arms.populations
    scale = populations[0].scale
    knowns = [each.known for each in populations if len(each.known[0])]
    responses = np.unique(np.concatenate([each.known[0] for each in populations]))
    responses = responses[scale(responses) <= horizon]
    if not responses.size:
        raise ValueError(f"The curves are not known up to {horizon:.4g}. Give a later horizon.")
    shares = np.mean([np.interp(responses, *known) for known in knowns], axis=0)
    wanted = np.linspace(shares[0], shares[-1], _TIMES + 1)[1:]
    places = np.searchsorted(shares, wanted).clip(max=len(shares) - 1)
    return scale(responses[np.unique(places)])


def test_curves(arms: Arms, horizon: float | None) -> CurveTest:
    require_draws(arms.description)
    if len(arms.labels) < 2:
        raise ValueError("A test needs a variable with two values or more.")
    ends = well_followed(arms)
    if horizon is None:
        horizon = float(ends[-1]) if ends.size else np.inf
    times = _times(arms, horizon)
    first, *others = (
        comparison.of(lambda population: population.incidence(times), "difference")
        for comparison in arms.comparisons.values()
    )
    interaction = None
    if others:
        gaps = [own.less(base) for other in others for own, base in zip(other, first, strict=True)]
        interaction = CurveTest(*largest_gap_test(gaps), horizon)
    everything = [difference for subgroup in (first, *others) for difference in subgroup]
    return CurveTest(*largest_gap_test(everything), horizon, interaction)
