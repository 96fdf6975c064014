"""Why an answer about a population is NaN."""

from collections.abc import Iterator

import numpy as np

from cqreg.core.types import Floats
from cqreg.quantities.distributions.comparison import PopulationSummary
from cqreg.quantities.distributions.population import Population
from cqreg.results.populations.arms import Arms

_NOT_POSITIVE = "A ratio is NaN unless both of its values are positive."


def _labelled(arms: Arms) -> Iterator[tuple[str, Population]]:
    for comparison in arms.comparisons.values():
        for populations in comparison.imputations:
            for label, population in zip(arms.labels, populations, strict=True):
                yield "" if arms.variable is None else f" for {label}", population


def why_no_share(arms: Arms, summary: PopulationSummary, times: Floats) -> str:
    reasons: dict[str, str] = {}
    for whose, population in _labelled(arms):
        blank = times[np.isnan(summary(population).values)]
        if not blank.size:
            continue
        start, end = population.scale(population.span)
        if blank.max() > end:
            reason = f"There is no answer{whose} past {end:.4g}, where follow-up ends."
        elif blank.min() < start:
            reason = f"There is no answer{whose} below {start:.4g}, where follow-up begins."
        else:
            reason = (
                f"There is no answer{whose} at {blank[0]:.4g}: too many rows have quantiles that "
                "the data leave open there."
            )
        reasons.setdefault(whose, reason)
    return " ".join(reasons.values()) or _NOT_POSITIVE


def why_no_quantile(arms: Arms, levels: Floats) -> str:
    reasons: dict[str, str] = {}
    for whose, population in _labelled(arms):
        _, shares = population.known
        blank = levels[np.isnan(population.quantiles(levels).values)]
        if not blank.size:
            continue
        reason = f"There is no quantile{whose} at {blank[0]:.4g}"
        if shares.size:
            reason += f": within follow-up the curve runs from {shares[0]:.3f} to {shares[-1]:.3f}"
        reasons.setdefault(whose, f"{reason}.")
    return " ".join(reasons.values()) or _NOT_POSITIVE
