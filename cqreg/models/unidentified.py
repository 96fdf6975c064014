"""Explaining a level that the data do not identify, and finding one that they do."""

import numpy as np

from cqreg._options import listed
from cqreg.censoring.product_limit import kaplan_meier_reach
from cqreg.estimators.identification import inside_limits
from cqreg.estimators.records import NoSolution
from cqreg.exceptions import NotIdentifiedError
from cqreg.formula.sample import Sample
from cqreg.models.fitters import Fitter, Undetermined


def _likely_levels(sample: Sample) -> list[float]:
    """Levels that are identified if any are, on the right-censored scale."""
    if sample.limits is None:
        reach = kaplan_meier_reach(sample.response, sample.event, sample.weights)
        return [reach / 2, reach / 5, reach / 20]
    low, high = (
        np.average(sample.response == limit, weights=sample.weights) for limit in sample.limits
    )
    return [low + share * (1 - high - low) for share in (0.5, 0.8, 0.2)]


def nearest_supported(fitter: Fitter, level: float) -> float | None:
    """By bisection, in steps of 0.01; of 0.001 near the ends."""
    fitter = fitter.quick()

    def works(step: int, steps: int) -> bool:
        try:
            fitter.solve((step / steps,))
        except NoSolution:
            return False
        return True

    for start in _likely_levels(fitter.structure.original):
        steps = 100 if 0.02 < start < 0.98 else 1000
        good, bad = int(np.clip(round(start * steps), 1, steps - 1)), level * steps
        if abs(good - bad) > 1e-6 and works(good, steps):
            bad = int(np.ceil(bad - 1e-6) if bad > good else np.floor(bad + 1e-6))
            while abs(bad - good) > 1:
                middle = (good + bad) // 2
                good, bad = (middle, bad) if works(middle, steps) else (good, middle)
            return good / steps
    return None


def _cause(failure: NoSolution, fitter: Fitter, names: list[str], mirrored: bool) -> str:
    sample = fitter.structure.original
    if not isinstance(failure, Undetermined):
        return str(failure)
    change = np.abs(fitter.structure.to_original @ failure.directions).max(axis=1)
    change *= np.abs(sample.linear).max(axis=1)
    loose = [name for name, size in zip(names, change, strict=True) if size > 1e-6 * change.max()]
    which = "" if len(loose) == len(names) else f" to determine {listed(loose)}"
    if sample.limits is None:
        return f"too few events lie {'below' if mirrored else 'above'} the fitted quantile{which}"
    at_limit = np.average(~inside_limits(sample, failure.fit), weights=sample.weights)
    return (
        f"{1 - sample.event.mean():.0%} of the responses are censored, and the fit lies at the "
        f"limit in {at_limit:.0%} of the rows, which leaves too few{which}"
    )


def explain(
    failure: NoSolution,
    fitter: Fitter,
    levels: tuple[float, ...],
    supported: float | None,
    names: list[str],
    mirrored: bool,
) -> NotIdentifiedError:
    """`levels` are the user's; `supported` is on the right-censored scale."""
    advice = "No level is, with this formula: drop a term, or merge rare categories."
    shown = levels
    if supported is not None:
        supported = round(1 - supported, 12) if mirrored else supported
        upwards = supported > (min(levels) if mirrored else max(levels))
        shown = tuple(q for q in levels if (q < supported if upwards else q > supported)) or levels
        end = "smallest" if upwards else "largest"
        advice = f"The {end} level that these data identify is {supported:g}."
        if len(levels) > 1:
            advice += " List levels within that, as in q=[...]."
    subject = (
        f"Level {shown[0]:.4g} is"
        if len(shown) == 1
        else f"Levels {', '.join(f'{q:.4g}' for q in shown)} are"
    )
    cause = _cause(failure, fitter, names, mirrored)
    return NotIdentifiedError(f"{subject} not identified: {cause}. {advice}", supported)
