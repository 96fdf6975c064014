"""Tables of coefficients, which other estimates borrow."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from cqreg.core.options import fraction, listed
from cqreg.fitting.records import LevelFit
from cqreg.quantities.bootstrap_t import StudentisedCoefficients, has_sandwiches
from cqreg.quantities.coefficients import Coefficients
from cqreg.quantities.quantity import Quantity
from cqreg.quantities.scales import ResponseScale
from cqreg.results.reports.numbers import number, pvalue
from cqreg.results.reports.table import Table
from cqreg.storage.records import Description


def can_studentise(description: Description, fit: LevelFit) -> bool:
    return has_sandwiches(fit) and description.cov_type in ("perturb", "pairs")


def coefficients_of(description: Description, fit: LevelFit) -> Coefficients:
    if description.studentised and can_studentise(description, fit):
        return StudentisedCoefficients(fit, description.df)
    return Coefficients(fit, description.df, description.outcome.has_open_intervals)


def tidy_table(
    names: Sequence[str], levels: float | Sequence[float], quantity: Quantity, alpha: float
) -> pd.DataFrame:
    lower, upper = quantity.interval(fraction("alpha", alpha)).T
    columns = {
        "term": list(names),
        "level": levels,
        "estimate": quantity.values,
        "std_error": quantity.errors,
        "statistic": quantity.statistics(),
        "p_value": quantity.pvalues(),
        "conf_low": lower,
        "conf_high": upper,
    }
    return pd.DataFrame(columns)


def ratios_table(description: Description, tidy: pd.DataFrame) -> pd.DataFrame:
    response = description.response
    if response.logarithm is None:
        raise ValueError(
            f"Time ratios need a logged response, but it is {response.value.code}. Take the "
            "logarithm in the formula, as in Surv(np.log(time), event)."
        )
    as_ratios = ResponseScale(logarithm=response.logarithm).of_effects
    table = tidy.set_index(["term", "level"] if tidy.level.nunique() > 1 else "term")
    ratios = table[["estimate", "conf_low", "conf_high"]].apply(as_ratios)
    return ratios.rename(columns={"estimate": "time_ratio"}).assign(p_value=table.p_value)


def statistic_name(description: Description) -> str:
    return "z" if np.isinf(description.df) else "t"


def on_following_draws(terms: Sequence[str]) -> list[str]:
    if not terms:
        return []
    return [
        f"The draws of {listed(terms, 6)} are far from normal, so the intervals and p-values "
        "follow the draws, not the standard errors."
    ]


def coefficient_table(
    tidy: pd.DataFrame, alpha: float, by_level: bool, value: str = "coef", statistic: str = "z"
) -> Table:
    stubs = ["", "level"] if by_level else [""]
    header = [*stubs, value, "std err", statistic, f"P>|{statistic}|"]
    header += [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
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
        header = header[:width]
        rows = [row[:width] for row in rows]
    return Table(rows, header, len(stubs))
