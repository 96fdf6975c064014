"""Chosen bandwidths, as users see them."""

from typing import Any

import pandas as pd

from cqreg._options import nearest
from cqreg._types import Floats
from cqreg.bandwidth.base import Selection
from cqreg.results.curves import known_name


class Bandwidths(dict):
    """Each `s()` term's bandwidth. A term may also be looked up as the formula spells it."""

    def __missing__(self, term: str) -> Any:
        if known_name(term) in self:
            return self[known_name(term)]
        raise KeyError(f"There is no curve {term!r}.{nearest(term, self)}")


def plain_width(value: Floats) -> float | tuple[float, ...]:
    return float(value[0]) if len(value) == 1 else tuple(map(float, value))


def width_text(value: Floats) -> str:
    return ", ".join(f"{width:.4g}" for width in value)


def criterion_table(selection: Selection, name: str) -> pd.DataFrame:
    if not len(selection.candidates):
        raise ValueError(f'The bandwidth of {name} was not searched for. Fit with bandwidth="cv".')
    widths = selection.candidates.T
    index = (
        pd.Index(widths[0], name="bandwidth")
        if len(widths) == 1
        else pd.MultiIndex.from_arrays(widths)
    )
    columns = {"criterion": selection.criterion}
    for width, row in zip(selection.censoring_candidates, selection.joint_criterion, strict=True):
        columns[f"Beran h = {width_text(width)}"] = row
    return pd.DataFrame(columns, index=index)
