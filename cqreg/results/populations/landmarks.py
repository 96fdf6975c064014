"""What a summary or a table of standardised curves shows, and at which times by default."""

from typing import NamedTuple

import numpy as np

from cqreg.core.types import Floats
from cqreg.quantities.distributions.comparison import PopulationSummary
from cqreg.results.plots.survival import SurvivalPlot
from cqreg.results.populations.arms import Arms

USUAL_LEVELS = (0.25, 0.5, 0.75)


class Section(NamedTuple):
    #: Such as "survival at".
    title: str
    summary: PopulationSummary
    at: Floats


def _plot(arms: Arms) -> SurvivalPlot:
    return SurvivalPlot(arms.description, arms.rows, arms.populations[0].scale, 0.05)


def well_followed(arms: Arms) -> Floats:
    """The first and the last time at which all curves are known and well followed, if any."""
    knowns = [population.known[0] for population in arms.populations]
    if not all(map(len, knowns)):
        return np.empty(0)
    plot = _plot(arms)
    common = np.array([max(known[0] for known in knowns), min(known[-1] for known in knowns)])
    return plot.scale(plot.responses(common, 2)[[0, -1]])


def round_times(arms: Arms) -> Floats:
    """Survival times get even steps, and other outcomes round numbers near their own quantiles."""
    from matplotlib.ticker import MaxNLocator

    ends = well_followed(arms)
    if not ends.size:
        return ends
    quantiles = _plot(arms).outcome_quantiles([0.1, *USUAL_LEVELS, 0.9])
    if quantiles is None or not np.diff(quantiles).all():
        ticks = np.asarray(MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(*ends))
    else:
        units = 10 ** np.floor(np.log10(np.diff(quantiles)))
        ticks = np.unique(np.round(quantiles[1:] / units) * units + 0.0)
    return ticks[(ends[0] < ticks) & (ticks <= ends[1])]


def sections(arms: Arms, times: Floats, levels: Floats, horizon: Floats | None) -> list[Section]:
    """Levels that no curve reaches are left out. The default horizon is the last of the times."""
    description = arms.description
    reached = levels
    if levels.size:
        quantiles = [population.quantiles(levels).values for population in arms.populations]
        reached = levels[~np.isnan(quantiles).all(axis=0)]
    end = np.sort(times)[-1:] if horizon is None else horizon
    curves = Section("incidence at", lambda each: each.incidence(times), times)
    if not description.outcome.has_other_causes:
        title = "survival at" if description.response.is_time else "share above"
        curves = Section(title, lambda each: each.incidence(times).complement(), times)
    found = [
        curves,
        Section("quantile", lambda each: each.quantiles(reached), reached),
        Section("mean up to", lambda each: each.restricted_means(end), end),
    ]
    return [section for section in found if section.at.size]
