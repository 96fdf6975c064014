"""The refusals and warnings of inverse-probability weights."""

import numpy as np

from cqreg.censoring.marginal import marginal_curve
from cqreg.core.types import Bools, Floats, Ints
from cqreg.exceptions import DataError
from cqreg.fitting.weighting.censoring import CensoringWeights
from cqreg.quantities.effects import balance
from cqreg.quantities.effects.averages import WeightedGroup
from cqreg.quantities.overlap import HARDLY, MANY_ROWS
from cqreg.results.populations.weighting import Named

#: A logit gives chances under this only where the groups are separated.
_IMPOSSIBLE = 1e-6
#: That is an error for many rows, and worth a warning from this share on.
_NOTABLE = 0.01
#: A weight of so many times its group's mean is extreme.
_EXTREME = 10
#: Censoring weights are judged where this share of the events has come. Later ones always grow.
_MOST_EVENTS = 0.75
#: Rows are described by their covariates that lie this many standard deviations out.
_MARKED = 0.5
_MOST_NAMED = 3


def _kind(features: Named, is_meant: Bools) -> str:
    """What sets some rows apart from all, as a clause."""
    marks = []
    for name, values in features.items():
        typical = values[is_meant].mean()
        gap = (typical - values.mean()) / (values.std() or np.inf)
        if not np.isin(values, (0, 1)).all():
            size = "high" if gap > 0 else "low"
            marks.append((abs(gap), f"{size} {name} (about {np.median(values[is_meant]):.3g})"))
        elif abs(typical - (gap > 0)) < 0.5:
            marks.append((abs(gap), name if gap > 0 else f"not {name}"))
    named = [text for gap, text in sorted(marks, reverse=True)[:_MOST_NAMED] if gap > _MARKED]
    return f", mostly with {' and '.join(named)}" if named else ""


def on_rare_value(group: WeightedGroup, target: Ints, label: str, features: Named) -> list[str]:
    """Weights cannot make the group stand for rows like none of its own."""
    chances = group.propensity.chances[group.code]
    weights = group.case_weights

    def marked(least: float) -> tuple[float, str]:
        is_rare = np.zeros(len(chances), bool)
        is_rare[target] = chances[target] < least
        share = weights @ is_rare / weights[target].sum()
        return share, _kind(features, is_rare) if share else ""

    share, kind = marked(_IMPOSSIBLE)
    if share >= MANY_ROWS:
        raise DataError(
            f"The propensity separates the groups: {label} never occurs among rows like "
            f"{share:.0%} of those averaged over{kind}. Fit again on the rows in which all "
            "values occur, average over one group with among=, or give propensity= fewer terms."
        )
    if share < _NOTABLE:
        share, kind = marked(HARDLY * np.average(chances, weights=weights))
        if share < MANY_ROWS:
            return []
    return [
        f"{label} hardly occurs among rows like {share:.0%} of those averaged over{kind}. Weights "
        "cannot check the formula there. Keep the rows in which all values occur, or use among=."
    ]


def relative_censoring_weights(censoring: CensoringWeights | None) -> Floats | float:
    """Each row's, over that of a typical row: at its exit, or once most events have come."""
    if censoring is None or censoring.sample.entry is not None:
        return 1.0
    sample = censoring.sample
    everyone = np.arange(len(sample))
    marginal = marginal_curve(sample.of_any_cause.spells, sample.weights, of_events=False)
    times = np.minimum(sample.response, np.quantile(sample.response[sample.event], _MOST_EVENTS))
    typical = marginal.take(0 * everyone).at(times, before=True)
    return censoring.at(everyone, times[:, None])[:, 0] * typical


def on_extreme_weights(
    group: WeightedGroup, by_censoring: Floats | float, label: str, features: Named
) -> list[str]:
    weights = group.weights * by_censoring
    weights /= weights.sum()
    multiples = weights / group.case_weights * group.case_weights[group.rows].sum()
    is_extreme = multiples > _EXTREME
    share = weights @ is_extreme
    if share < MANY_ROWS:
        return []
    count = int(is_extreme.sum())
    return [
        f"Extreme weights: {count} of the {len(group.rows)} rows with {label}"
        f"{_kind(features, is_extreme)}, hold {share:.0%} of that group's weight, up to "
        f"{multiples.max():.0f} times the mean. The group counts as "
        f"{balance.effective_rows(weights):.0f} rows, and the intervals may be too short. Nothing "
        "was trimmed: see balance(), and try among= or a narrower population."
    ]
