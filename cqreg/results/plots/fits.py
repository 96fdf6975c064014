"""What a regression result's `plot` draws: its coefficients and its curves."""

from collections.abc import Callable

import pandas as pd

from cqreg.quantities.across_levels import coefficient_band
from cqreg.results.coefficients.equality import slope_terms
from cqreg.results.coefficients.restrictions import coefficient_names
from cqreg.results.curves.named import (
    NamedCurve,
    Terms,
    all_curves,
    curve_terms,
    find_curves,
    is_curve,
)
from cqreg.results.plots.canvas import Canvas, Panels, panels, unpacked
from cqreg.results.plots.coefficients import coefficient_path, coefficient_plot
from cqreg.results.plots.curves import curve_panels, split_surfaces
from cqreg.results.plots.view import View
from cqreg.storage.records import Record

#: A result's `tidy`, which is called only where its table is drawn.
Tidy = Callable[[float], pd.DataFrame]


def plot_level(
    record: Record, tidy: Tidy, term: Terms | None, view: View, alpha: float, ax: Canvas
) -> Panels:
    """A panel for each curve; without curves, one for all coefficients."""
    description = record.description
    fit = record.fits[0]
    if term is None and not fit.blocks:
        view.require_latent("a coefficient")
        return coefficient_plot(tidy(alpha), description, fit, view.on_time, ax)
    curves = all_curves(description, fit) if term is None else find_curves(description, fit, term)
    return curve_panels([[curve] for curve in curves], view, ax)


def plot_levels(
    record: Record, tidy: Tidy, terms: Terms | None, view: View, alpha: float, ax: Canvas
) -> Panels:
    """A panel for each coefficient against the level, and one for each curve at all levels."""
    description = record.description
    if terms is None:
        slopes = [] if view.is_observed else slope_terms(description)
        terms = slopes + curve_terms(description) or description.design.names
    names: list[str] = []
    curves: list[list[NamedCurve]] = []
    for term in [terms] if isinstance(terms, str) else terms:
        if is_curve(term):
            by_level = [find_curves(description, fit, term) for fit in record.fits]
            curves += [list(same) for same in zip(*by_level, strict=True)]
        else:
            names += coefficient_names(description.design, term)
    if names:
        view.require_latent(names[0])
    groups = split_surfaces(curves)
    axes = panels(len(names) + len(groups), ax)
    table = tidy(alpha)
    for name, panel in zip(names, axes, strict=False):
        rows = table[table.term == name]
        place = description.design.names.index(name)
        band = coefficient_band(record.fits, place, description.df, alpha)
        coefficient_path(rows, band, description, record.fits, alpha, view.on_time, panel)
    if groups:
        curve_panels(groups, view, axes[len(names) :])
    return unpacked(axes)
