"""The contents of a regression's summary."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from cqreg.results.bandwidths import width_text
from cqreg.results.curve_tests import test_curves
from cqreg.results.curves import all_curves
from cqreg.results.records import Description, LevelFit
from cqreg.results.summary import Summary, Table, number, pvalue

_TITLES = {
    "CensoredQuantReg": "Censored Quantile Regression",
    "CompositeQuantReg": "Composite Quantile Regression",
    "FixedCensoredQuantReg": "Quantile Regression with Known Limits",
}


def levels_text(levels: Sequence[float]) -> str:
    if len(levels) > 6:
        return f"{len(levels)} from {levels[0]:.4g} to {levels[-1]:.4g}"
    return ", ".join(f"{level:.4g}" for level in levels)


def counts(about: Description) -> list[tuple[str, str]]:
    side = "Left-censored" if about.response.kind == "left" else "Censored"
    censored = about.nobs - about.events
    return [
        ("No. observations", f"{about.nobs}"),
        ("Uncensored" if about.response.kind == "fixed" else "Events", f"{about.events}"),
        (side, f"{censored} ({censored / about.nobs:.0%})"),
        ("Dropped (missing)", f"{about.missing}"),
    ]


def _header(about: Description, fits: Sequence[LevelFit]) -> Table:
    fitted = [fit for fit in fits if fit.identified] or fits[:1]
    left = [
        ("Quantile level", levels_text([level for fit in fits for level in fit.levels])),
        ("Method", about.method),
        ("Censoring model", "; ".join(dict.fromkeys(fit.censoring for fit in fitted))),
        ("Covariance", about.cov_label),
    ]
    if about.n_boot:
        failed = max(fit.failed for fit in fits)
        remark = f" ({'up to ' * (len(fits) > 1)}{failed} failed)" if failed else ""
        left.append(("Replicates", f"{about.n_boot}{remark}"))
    if len(fits) == 1:
        if not np.isnan(fits[0].objective):
            left.append(("Objective", number(fits[0].objective)))
        if "smoothing" in fits[0].details:
            left.append(("Smoothing bandwidth", f"{fits[0].details['smoothing']:.4g}"))
    right = counts(about)
    if about.events < about.nobs:
        shares = sorted(fit.extrapolated for fit in fitted if fit.identified)
        span = " to ".join(dict.fromkeys(f"{share:.0%}" for share in shares[:1] + shares[-1:]))
        beyond = {"fixed": "Fits at a limit", "left": "Fits below detection"}
        right.append((beyond.get(about.response.kind, "Fits past follow-up"), span or "n/a"))
        if "path_end" in fitted[0].details:
            right.append(("Path ends at level", f"{fitted[0].details['path_end']:.4g}"))
        elif about.response.kind != "fixed":
            right.append(("Kaplan-Meier reaches", f"{about.reach:.3f}"))
    return Table.of_pairs(left, right)


def _coefficients(tidy: pd.DataFrame, alpha: float, by_level: bool) -> Table:
    stubs = ["", "level"] if by_level else [""]
    header = [*stubs, "coef", "std err", "z", "P>|z|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    rows = [
        [
            *([row.term, f"{row.level:.4g}"] if by_level else [row.term]),
            *(number(row.estimate), number(row.std_error), f"{row.statistic:.3f}"),
            *(pvalue(row.p_value), number(row.conf_low), number(row.conf_high)),
        ]
        for row in tidy.itertuples()
    ]
    if tidy.std_error.isna().all():
        width = len(stubs) + 1
        header, rows = header[:width], [row[:width] for row in rows]
    return Table(rows, header, len(stubs))


def _curves(about: Description, fits: Sequence[LevelFit]) -> Table:
    stubs = ["", "level"] if len(fits) > 1 else [""]
    rows = []
    for same in zip(*(all_curves(about, fit) for fit in fits), strict=True):
        for curve in (curve for curve in same if curve.fit.identified):
            chosen = curve.info.selection
            row = [curve.name, levels_text(curve.fit.levels)][: len(stubs)]
            row += [
                about.design.blocks[curve.block].kernel,
                width_text(chosen.value),
                chosen.selector,
            ]
            if curve.fit.draws is not None:
                test = test_curves([curve], "constant", None, None)
                row += [f"{test.statistic:.3f}", pvalue(test.pvalue)]
            rows.append(row)
    header = [*stubs, "kernel", "bandwidth", "chosen by", "max Wald", "P(constant)"]
    return Table(rows, header[: len(rows[0])] if rows else header, len(stubs))


def _selection(fits: Sequence[LevelFit]) -> Table:
    """The three-step method's diagnostics."""
    shown = [fit for fit in fits if "selection" in fit.details]
    names = shown[0].details["selection"] if shown else []
    rows = [[name, *(f"{fit.details['selection'][name]:.6g}" for fit in shown)] for name in names]
    return Table(rows, ["selection", *(levels_text(fit.levels) for fit in shown)])


def regression_summary(
    about: Description, fits: Sequence[LevelFit], tidy: pd.DataFrame, alpha: float
) -> Summary:
    notes = list(about.notes)
    for note in dict.fromkeys(note for fit in fits for note in fit.notes):
        at = [level for fit in fits if note in fit.notes for level in fit.levels]
        everywhere = all(note in fit.notes for fit in fits if fit.identified) and any(
            note in fit.notes for fit in fits if fit.identified
        )
        notes.append(
            note if everywhere or note.startswith("Level") else f"At {levels_text(at)}: {note}"
        )
    tables = [
        _header(about, fits),
        _coefficients(tidy, alpha, len(fits) > 1),
        _curves(about, fits),
        _selection(fits),
    ]
    return Summary(_TITLES[about.model], about.formula or about.response.label, tables, notes)


def tidy_table(names: Sequence[str], level: float, columns: Sequence[object]) -> pd.DataFrame:
    labels = ["estimate", "std_error", "statistic", "p_value", "conf_low", "conf_high"]
    values = {
        label: np.asarray(column, float) for label, column in zip(labels, columns, strict=True)
    }
    return pd.DataFrame({"term": list(names), "level": level, **values})
