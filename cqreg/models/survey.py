"""The design of a survey, read from `cov_kwds` and checked.

It belongs to the rows as they were drawn: a unit counts even if none of its rows is in use.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cqreg.core.options import choice, is_number, listed, not_applicable
from cqreg.core.sample import rank_rows
from cqreg.core.types import Bools, Floats, Ints, PerRow
from cqreg.exceptions import DataError
from cqreg.fitting.settings import Covariance
from cqreg.formula.data import values as read
from cqreg.formula.data.frames import per_row, per_row_columns
from cqreg.formula.source import Prepared
from cqreg.formula.terms.censoring_covariates import group_codes
from cqreg.models.replicate_weights import Replicates

_DESIGN = ("strata", "groups", "fpc", "lonely")
KEYWORDS = (*_DESIGN, "replicate_weights", "scale")
#: Counts that were worked out from weights differ by rounding, as single precision leaves it.
_ROUNDING = 1e-6


def survey_of(
    frame: pd.DataFrame, given: Mapping[str, PerRow], n_boot: int | None
) -> "Survey | Replicates":
    design = {name: given.get(name) for name in _DESIGN}
    if given.get("replicate_weights") is not None:
        not_applicable("the replicate weights hold the design", n_boot=n_boot, **design)
        return Replicates.of(frame, given["replicate_weights"], given.get("scale"))
    not_applicable("it goes with replicate_weights", scale=given.get("scale"))
    strata, groups, fpc, lonely = design.values()
    if strata is None and groups is None and fpc is None:
        raise ValueError(
            'cov_type="survey" needs cov_kwds={"strata": ..., "groups": ...}, either of which '
            'may be left out, or {"replicate_weights": ..., "scale": ...}.'
        )
    if is_number(fpc):
        fpc = np.full(len(frame), fpc)
    return Survey(
        per_row_columns(frame, strata, "strata"),
        per_row_columns(frame, groups, "groups"),
        None if fpc is None else per_row(frame, fpc, "fpc"),
        None if lonely is None else choice("lonely", lonely, ("certainty", "adjust")),
    )


@dataclass(frozen=True)
class Survey:
    #: Several columns mean their combinations.
    strata: list[pd.Series]
    #: The primary sampling units. Without them, each row is one.
    groups: list[pd.Series]
    #: The count of units in the stratum's population.
    fpc: pd.Series | None
    lonely: str | None

    @property
    def needs(self) -> list[pd.Series]:
        return [*self.strata, *self.groups]

    @property
    def _of(self) -> str:
        names = ", ".join(repr(column.name) for column in self.strata)
        return f" of {names}" if names else ""

    def _named(self, rows: Bools) -> str:
        """The strata of some rows of the data."""
        labels = zip(*(column[rows].map(read.plain) for column in self.strata), strict=True)
        names = [label[0] if len(label) == 1 else label for label in dict.fromkeys(labels)]
        return listed(names) if names else "the only one"

    def _populations(self, strata: Ints, sampled: Ints, used: Bools) -> Floats:
        """Each stratum's count of units, from its rows in use. `strata` holds theirs."""
        if self.fpc is None:
            return np.full(len(sampled), np.inf)
        values = self.fpc[used]
        if (count := read.is_missing(values).sum()) > 0:
            raise DataError(f"fpc is missing in {count} of the rows in use. Fill it in.")
        counts = read.as_numbers(values, "fpc", allow_infinite=True)
        populations = np.empty(len(sampled))
        populations[strata] = counts
        problems = {
            "varies within": ~np.isclose(counts, populations[strata], rtol=_ROUNDING),
            "is below the sampled count in": counts < sampled[strata] * (1 - _ROUNDING),
        }
        for problem, is_wrong in problems.items():
            if is_wrong.any():
                rows = used.copy()
                rows[used] = is_wrong
                raise DataError(
                    f"fpc {problem} some strata{self._of}: {self._named(rows)}. Give each row the "
                    "count of units in its stratum's population, not a fraction or a count of "
                    "people."
                )
        return populations

    def applied(self, covariance: Covariance, prepared: Prepared) -> Covariance:
        used = prepared.used
        is_drawn = np.ones(len(used), bool)
        for column in self.needs:
            is_drawn &= ~read.is_missing(column)
        count = int(is_drawn.sum())
        all_strata = group_codes([column[is_drawn] for column in self.strata], count)
        own = np.arange(count)
        if self.groups:
            own = group_codes([column[is_drawn] for column in self.groups], count)
        # Units are often numbered afresh in each stratum.
        all_units = rank_rows([all_strata, own])
        all_sampled = np.bincount(all_strata[np.unique(all_units, return_index=True)[1]])

        present, strata = np.unique(all_strata[used[is_drawn]], return_inverse=True)
        _, first_rows, units = np.unique(all_units[used[is_drawn]], True, True)
        if len(first_rows) == 1:
            raise DataError("The rows in use are from one sampling unit. Resampling needs more.")
        sampled = all_sampled[present]
        shares = 1 - sampled / self._populations(strata, sampled, used)
        shares[shares < _ROUNDING] = 0.0
        is_lonely = (sampled == 1) & (shares > 0)
        if is_lonely.any() and self.lonely is None:
            rows = used.copy()
            rows[used] = is_lonely[strata]
            raise DataError(
                f"Some strata{self._of} have only one sampling unit, so their variance is "
                f"unknown: {self._named(rows)}. Merge each with a like stratum; or set "
                'cov_kwds["lonely"] to "certainty" if the unit was sure to be drawn, and else to '
                '"adjust". For a subgroup, pass all the rows, and subset=.'
            )
        if self.lonely == "certainty":
            shares[is_lonely] = 0.0
        if not shares.any():
            raise DataError(
                "Every unit was sure to be drawn, so the design has no sampling error. Leave fpc "
                'out for the errors of a model, or give the next stage\'s units as "groups".'
            )
        return replace(
            covariance,
            clusters=units,
            strata=strata[first_rows],
            sampled=sampled,
            unsampled_shares=shares,
        )
