"""The columns of `cqreg.table`, one for each model and level, and the rows that are chosen."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from cqreg.core.options import listed, nearest
from cqreg.core.text import levels_text
from cqreg.formula.terms.groupings import plain_name
from cqreg.results.curves.named import all_curves
from cqreg.results.curves.shape_tests import test_curves
from cqreg.results.many_levels import MultiLevelResults
from cqreg.results.one_level.result import QuantileResults
from cqreg.results.pooling import PooledResults
from cqreg.storage.records import Description

Fitted = QuantileResults | MultiLevelResults | PooledResults
Names = str | Sequence[str] | None


class Column(NamedTuple):
    model: str
    level: str
    description: Description
    #: `tidy()` by term, and the p-value for a flat curve by its name.
    coefficients: pd.DataFrame
    curves: dict[str, float]
    warnings: Sequence[str]


def _columns_of(model: str, res: Fitted, alpha: float) -> list[Column]:
    if isinstance(res, MultiLevelResults):
        return [column for q in res for column in _columns_of(model, res[q], alpha)]
    tidy = res.tidy(alpha).set_index("term")
    if isinstance(res, PooledResults):
        return [
            Column(model, f"q = {level:.4g}", res._first._description, part, {}, res.warnings)
            for level, part in tidy.groupby("level")
        ]
    curves = {
        curve.name: np.nan
        if curve.fit.draws is None
        else test_curves([curve], "constant", None, None).pvalue
        for curve in all_curves(res._description, res._fit)
    }
    level = f"q = {levels_text(res._fit.levels)}"
    return [Column(model, level, res._description, tidy, curves, res.warnings)]


def read_columns(named: Mapping[str, Fitted], alpha: float) -> list[Column]:
    return [column for name, res in named.items() for column in _columns_of(name, res, alpha)]


class Spellings(dict[frozenset[str], str]):
    """An interaction is known by its first spelling, in whatever order its factors come later."""

    def of(self, name: str) -> str:
        return self.setdefault(frozenset(re.split(r":(?![^\[(]*[\])])", name)), name)


def chosen_names(
    columns: list[Column], spellings: Spellings, keep: Names, drop: Names
) -> list[str]:
    """Coefficients and curves, by their own names, their terms' or their variables'."""
    meaning: dict[str, dict[str, None]] = {}
    everything: dict[str, None] = {}
    for design in (column.description.design for column in columns):
        terms = [(term, term.name) for term in design.terms]
        terms += [(term, block.variables[0]) for block in design.blocks for term in block.terms]
        for term, variable in terms:
            names = dict.fromkeys(map(spellings.of, term.columns))
            everything |= names
            for alias in (spellings.of(term.name), plain_name(variable)):
                meaning.setdefault(alias, {}).update(names)
    meaning = {name: {name: None} for name in everything} | meaning

    def meant(given: str | Sequence[str]) -> list[str]:
        aliases = [spellings.of(name) for name in ([given] if isinstance(given, str) else given)]
        for alias in aliases:
            if alias not in meaning:
                raise ValueError(
                    f"No model has the term {alias!r}.{nearest(alias, meaning)} Choose from "
                    f"{listed(everything, 20)}."
                )
        return list(dict.fromkeys(name for alias in aliases for name in meaning[alias]))

    dropped = meant(drop or [])
    return [name for name in (everything if keep is None else meant(keep)) if name not in dropped]
