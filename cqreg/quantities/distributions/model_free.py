"""The curve of some rows that needs no model, and how far a population's curve lies from it."""

from typing import NamedTuple

import numpy as np

from cqreg.censoring.marginal import marginal_curve
from cqreg.core.sample import Sample
from cqreg.core.types import Bools, Floats
from cqreg.quantities.distributions.population import Population

#: A smaller gap between two curves does not show in a figure.
_VISIBLE = 0.02


def model_free_survival(sample: Sample, responses: Floats, members: Bools | None = None) -> Floats:
    """Kaplan and Meier's curve of some rows, or Aalen and Johansen's or Turnbull's."""
    chosen = slice(None) if members is None else np.flatnonzero(members)
    spells = sample.spells.take(chosen)
    weights = sample.weights[chosen]
    if sample.limits is not None:
        return np.fromiter(
            (np.average(spells.time > at, weights=weights) for at in responses), float
        )
    curve = marginal_curve(spells, weights, of_events=True)
    curves = curve.take(np.zeros(len(responses), np.int64))
    times = -responses if sample.kind.mirrored else responses
    survival = 1 - curves.at(times, before=True) if sample.kind.mirrored else curves.at(times)
    is_followed = (times <= spells.time.max() + curve.tolerance) | spells.event.all()
    return np.where(is_followed, survival, np.nan)


class Misfit(NamedTuple):
    time: float
    fitted: float
    model_free: float


def worst_misfit(observed: Population, sample: Sample) -> Misfit | None:
    """The rows as they are must give the model-free curve back, if the formula holds."""
    seen = sample.response[sample.event] if sample.limits is None else sample.response
    seen = -seen if sample.kind.mirrored else seen
    responses = np.unique(np.quantile(seen, np.linspace(0.05, 0.95, 19), method="inverted_cdf"))
    times = observed.scale(responses)
    free = model_free_survival(sample, responses)
    gaps = np.abs(free - 1 + observed.shares(times))
    if not (gaps > _VISIBLE).any():
        return None
    curve = observed.incidence(times).complement()
    lower, upper = curve.band(0.05).T
    is_off = ((free < lower) | (free > upper)) & (gaps > _VISIBLE)
    if not is_off.any():
        return None
    worst = np.where(is_off, gaps, 0.0).argmax()
    return Misfit(times[worst], curve.values[worst], free[worst])
