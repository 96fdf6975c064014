"""The arguments and the result of `test_process`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
import pandas as pd

from cqreg.core.options import choice, listed
from cqreg.core.types import Floats
from cqreg.fitting.records import LevelFit
from cqreg.quantities.across_levels import process_test
from cqreg.results.coefficients.equality import df_of, effects_of, slope_terms
from cqreg.results.curves.named import Terms, curve_terms, is_curve
from cqreg.storage.records import Description

Null = Literal["zero", "constant", "positive", "negative"]
Statistic = Literal["ks", "cvm"]
_HYPOTHESES = {
    "zero": "no effect at any",
    "constant": "the same effect at all",
    "positive": "no negative effect at any",
    "negative": "no positive effect at any",
}


@dataclass(frozen=True, repr=False)
class ProcessTest:
    """The result of `test_process`.

    Attributes
    ----------
    statistic, pvalue : float
        The joint test. The p-value comes from the draws, so it is at least 1 / (n_boot + 1).
    table : DataFrame
        The same test for each term alone.
    levels : list of float
        The levels that were tested: those that are identified.
    null, kind : str
        The hypothesis, and the statistic's name.
    """

    statistic: float
    pvalue: float
    table: pd.DataFrame
    levels: list[float]
    null: str
    kind: str

    def __repr__(self) -> str:
        return (
            f"H0: {_HYPOTHESES[self.null]} of the levels {listed(self.levels, 20)}. "
            f"{self.kind} = {self.statistic:.3f}, p = {self.pvalue:.3f} from the draws\n"
            f"{self.table.round(4).to_string()}"
        )


def tested(
    effects: Callable[[str], list[Floats]],
    names: Sequence[str],
    levels: list[float],
    df: float,
    null: str,
    statistic: str,
) -> ProcessTest:
    """`effects` gives a term's values and draws at the levels."""
    how = (
        df,
        choice("null", null, get_args(Null)),
        choice("statistic", statistic, get_args(Statistic)),
    )
    if len(levels) < 2 or not names:
        raise ValueError("test_process needs two identified levels, and a term to test.")
    by_term = list(map(effects, names))
    rows = [process_test(each, np.array(levels), *how) for each in by_term]
    joint = process_test([effect for each in by_term for effect in each], np.array(levels), *how)
    table = pd.DataFrame(rows, list(names), ["statistic", "pvalue"])
    return ProcessTest(*joint, table, levels, null, statistic)


def named_terms(terms: Terms | None, default: list[str]) -> list[str]:
    return default if terms is None else [terms] if isinstance(terms, str) else list(terms)


def test_levels(
    description: Description,
    fits: Sequence[LevelFit],
    terms: Terms | None,
    null: str,
    statistic: str,
) -> ProcessTest:
    has_sign = null in ("positive", "negative")
    names = named_terms(terms, slope_terms(description) + curve_terms(description) * (not has_sign))
    if has_sign and any(map(is_curve, names)):
        raise ValueError(
            f"null={null!r} is for coefficients, since a curve is centred. Read its sign from the "
            "band in smooth()."
        )
    drawn = [fit for fit in fits if fit.draws is not None]
    return tested(
        lambda name: effects_of(description, drawn, name, terms is None and not has_sign),
        names,
        [fit.levels[0] for fit in drawn],
        df_of(description, drawn[0], names) if drawn else np.inf,
        null,
        statistic,
    )
