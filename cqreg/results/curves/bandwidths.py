"""Chosen bandwidths, as users see them."""

import pandas as pd

from cqreg.core.options import nearest
from cqreg.core.scales import AutoBandwidth
from cqreg.core.text import width_text
from cqreg.fitting.records import BlockFit
from cqreg.results.curves.named import known_name
from cqreg.storage.records import DistributionFit

#: One number; for a surface, a pair.
Width = float | tuple[float, ...]


class Bandwidths(dict[str, Width]):
    """Each `s()` term's bandwidth. A term may also be looked up as the formula spells it."""

    def __missing__(self, term: str) -> Width:
        if known_name(term) in self:
            return self[known_name(term)]
        raise KeyError(f"There is no curve {term!r}.{nearest(term, self)}")


def plain_width(block: BlockFit) -> Width:
    widths = tuple(map(AutoBandwidth if block.is_default else float, block.selection.value))
    return widths[0] if len(widths) == 1 else widths


def criterion_table(smoothed: BlockFit | DistributionFit, name: str) -> pd.DataFrame:
    selection = smoothed.selection
    if not len(selection.candidates):
        raise ValueError(
            f'The bandwidth of {name} was not searched for. Fit with bandwidth="auto".'
        )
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
