"""The contents of a regression's summary."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from cqreg.core.options import listed
from cqreg.core.text import levels_text, width_text
from cqreg.fitting.records import LevelFit
from cqreg.quantities.coefficients import Coefficients
from cqreg.results.coefficients.equality import slope_terms
from cqreg.results.coefficients.process import test_levels
from cqreg.results.coefficients.restrictions import rows_of
from cqreg.results.coefficients.tables import (
    coefficient_table,
    coefficients_of,
    on_following_draws,
    statistic_name,
)
from cqreg.results.curves.named import all_curves
from cqreg.results.curves.shape_tests import test_curves
from cqreg.results.fit_warnings import by_level
from cqreg.results.reports.numbers import number, pvalue
from cqreg.results.reports.summary import Summary
from cqreg.results.reports.table import Table
from cqreg.storage.records import Description

#: From so many levels on, each term is also tested at all of them at once.
_MANY_LEVELS = 5
_TITLES = {
    "CensoredQuantReg": "Censored Quantile Regression",
    "CompositeQuantReg": "Composite Quantile Regression",
    "FixedCensoredQuantReg": "Quantile Regression with Known Limits",
}


def counts(description: Description) -> list[tuple[str, str]]:
    words = description.outcome.words
    censored = description.censored
    events = {words.events_label: description.events} if words.events_label else {}
    further = {k: n for k, n in description.counts.items() if not k.startswith("Dropped")}
    dropped = {k: n for k, n in description.counts.items() if k not in further}
    shown = {
        "No. observations": description.nobs,
        **events,
        **further,
        words.censored_label: f"{censored} ({censored / description.nobs:.0%})",
        "Dropped (missing)": description.missing,
        **dropped,
    }
    return [(label, str(value)) for label, value in shown.items()]


def _header(description: Description, fits: Sequence[LevelFit]) -> Table:
    fitted = [fit for fit in fits if fit.identified] or fits[:1]
    words = description.outcome.words
    left = [
        ("Quantile level", levels_text([level for fit in fits for level in fit.levels])),
        ("Method", description.method),
        (words.first_step_label, "; ".join(dict.fromkeys(fit.censoring for fit in fitted))),
        ("Covariance", description.cov_label),
    ]
    if description.n_boot:
        failed = max(fit.failed for fit in fits)
        bound = "up to " if len(fits) > 1 else ""
        remark = f" ({bound}{failed} failed)" if failed else ""
        left.append(("Replicates", f"{description.n_boot} {description.way}".strip() + remark))
        if np.isfinite(description.df):
            left.append(("Degrees of freedom", f"{description.df:.4g}"))
        left += [("Short cut", short_cut) for short_cut in description.short_cuts]
    if len(fits) == 1:
        if not np.isnan(fits[0].objective):
            left.append(("Objective", number(fits[0].objective)))
        if smoothing := fits[0].diagnostics.smoothing:
            left.append(("Smoothing bandwidth", f"{smoothing:.4g}"))
    right = counts(description)
    if description.events < description.nobs:
        shares = sorted(fit.extrapolated for fit in fitted if fit.identified)
        span = " to ".join(dict.fromkeys(f"{share:.0%}" for share in shares[:1] + shares[-1:]))
        right.append((words.outside_label, span or "n/a"))
        if (path := fitted[0].diagnostics.path) and not fitted[0].blocks:
            end = path.levels[0 if description.outcome.sign < 0 else -1]
            right.append(("Path ends at level", f"{end:.4g}"))
        elif words.reach_label:
            right.append((words.reach_label, f"{description.largest_level:.3f}"))
    return Table.of_pairs(left, right)


def _curves(description: Description, fits: Sequence[LevelFit]) -> Table:
    stubs = ["", "level"] if len(fits) > 1 else [""]
    rows = []
    blocks = [block for fit in fits if fit.identified for block in fit.blocks]
    has_scales = any(b.scales for b in blocks)
    is_max_wald = all(b.density is None for b in blocks)
    for same in zip(*(all_curves(description, fit) for fit in fits), strict=True):
        for curve in (curve for curve in same if curve.fit.identified):
            chosen = curve.info.selection
            row = [curve.name, levels_text(curve.fit.levels)][: len(stubs)]
            row.append(description.design.blocks[curve.block].kernel)
            if has_scales:
                row.append(", ".join(scale.name for scale in curve.info.scales))
            row += [width_text(chosen.value), chosen.selector]
            if curve.fit.draws is not None:
                test = test_curves([curve], "constant", None, None)
                row += [f"{test.statistic:.3f}", pvalue(test.pvalue)]
            rows.append(row)
    header = [*stubs, "kernel"]
    if has_scales:
        header.append("scale")
    header += ["bandwidth", "chosen by", "max Wald" if is_max_wald else "Wald", "P(constant)"]
    return Table(rows, header[: len(rows[0])] if rows else header, len(stubs))


def _across_levels(description: Description, fits: Sequence[LevelFit]) -> Table:
    """For each linear term, the p-values of `test_process`."""
    names = slope_terms(description)
    header = ["at all levels", "P(zero)", "P(constant)"]
    if sum(fit.draws is not None for fit in fits) < _MANY_LEVELS or not names:
        return Table([], header)
    columns = [
        map(pvalue, test_levels(description, fits, names, null, "ks").table.pvalue)
        for null in ("zero", "constant")
    ]
    return Table([list(row) for row in zip(names, *columns, strict=True)], header)


def _selection(fits: Sequence[LevelFit]) -> Table:
    """The three-step method's diagnostics."""
    shown = {
        levels_text(f.levels): f.diagnostics.selection for f in fits if f.diagnostics.selection
    }
    names = dict.fromkeys(name for steps in shown.values() for name in steps)
    rows = [
        [name, *(f"{steps[name]:.6g}" if name in steps else "" for steps in shown.values())]
        for name in names
    ]
    return Table(rows, ["selection", *shown])


def _first_stages(description: Description, fits: Sequence[LevelFit]) -> Table:
    """Each first stage's strength, and at each level the test that its control has no effect."""
    count = len(description.first_stages)
    rows = [
        [stage.name, f"{stage.instruments}", f"{stage.f_statistic:.2f}", f"{stage.partial_r2:.3f}"]
        for stage in description.first_stages
    ]
    controls = {control.endogenous: [control.name] for control in description.design.controls}
    tested = [controls.get(stage.name, []) for stage in description.first_stages]
    if count > 1:
        rows.append(["jointly", "", "", ""])
        tested.append([name for (name,) in controls.values()])
    header = ["first stage", "instruments", "F", "partial R2"]
    for fit in fits:
        if count and fit.draws is not None:
            coefficients = coefficients_of(description, fit)
            where = f" at {levels_text(fit.levels)}" if len(fits) > 1 else ""
            header.append(f"P(exogenous){where}")
            for row, names in zip(rows, tested, strict=True):
                picked = rows_of(description.design, names)
                row.append(pvalue(coefficients.wald(picked).pvalue) if names else "")
    return Table(rows, header)


def _far_from_normal(description: Description, fits: Sequence[LevelFit]) -> list[str]:
    """The coefficients whose intervals follow their draws at some level."""
    follows = [Coefficients(fit, description.df).quantity.follows_draws for fit in fits]
    return np.array(description.design.names)[np.any(follows, axis=0)].tolist()


def regression_summary(
    description: Description,
    fits: Sequence[LevelFit],
    tidy: pd.DataFrame,
    alpha: float,
) -> Summary:
    notes = [*description.notes, *description.warnings, *by_level(fits, lambda fit: fit.notes)]
    notes += on_following_draws(_far_from_normal(description, fits))
    if is_open := list(tidy.term[np.isinf(tidy.conf_high - tidy.conf_low)].unique()):
        notes.append(
            f"The data bound {listed(is_open, 6)} on one side only, since the quantile may lie "
            f"{description.outcome.words.unbounded}."
        )
    tables = [
        _header(description, fits),
        coefficient_table(tidy, alpha, len(fits) > 1, statistic=statistic_name(description)),
        _across_levels(description, fits),
        _curves(description, fits),
        _first_stages(description, fits),
        _selection(fits),
    ]
    return Summary(
        _TITLES[description.model], description.formula or description.response.label, tables, notes
    )
