"""The rows that one level's fit rests on, and the groups into which users sort them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from cqreg.core.options import listed, nearest
from cqreg.core.sample import Grouping, thirds
from cqreg.core.types import Floats, Ints, PerRow
from cqreg.exceptions import DataError
from cqreg.fitting.records import LevelFit
from cqreg.formula.data import values as read
from cqreg.formula.data.frames import per_row
from cqreg.formula.terms.groupings import groupings_of, level_text, plain_name
from cqreg.quantities.checks.rows import CheckedRows
from cqreg.results.rows import stored_rows
from cqreg.storage.records import Description, Record, Rows

#: A number with more distinct values than this is cut into thirds.
_FEW_VALUES = 12


@dataclass(frozen=True)
class FittedRows:
    description: Description
    rows: Rows
    #: Which of `rows` were not set aside; None for all.
    kept: Ints | None
    #: The model's data, unless the result was loaded or copied.
    frame: pd.DataFrame | None
    clusters: Ints | None

    @classmethod
    def of(cls, record: Record, fit: LevelFit, frame: pd.DataFrame | None) -> "FittedRows":
        clusters = None if record.settings is None else record.settings.covariance.clusters
        return cls(record.description, stored_rows(record), fit.rows, frame, clusters)

    @property
    def selection(self) -> Ints | slice:
        return slice(None) if self.kept is None else self.kept

    @property
    def response_name(self) -> str:
        return self.description.response.value.code

    @property
    def index(self) -> pd.Index:
        return self.rows.index[self.selection]

    @property
    def response(self) -> Floats:
        return self.rows.response[self.selection]

    @property
    def arrays(self) -> CheckedRows:
        sample = self.rows.sample
        return CheckedRows(
            sample.spells.take(self.selection),
            self.description.outcome.sign,
            self.weights,
            None if sample.limits is None else sample.limits[:, self.selection],
            None if self.clusters is None else self.clusters[self.selection],
        )

    @property
    def weights(self) -> Floats:
        return self.rows.sample.weights[self.selection]

    @cached_property
    def _all_factors(self) -> tuple[Grouping, ...]:
        return groupings_of(self.description.design, self.rows.values)

    @property
    def factors(self) -> list[Grouping]:
        return [Grouping(g.factors, g.labels, g.codes[self.selection]) for g in self._all_factors]

    @property
    def numbers(self) -> dict[str, Floats]:
        numbers = self.rows.sample.numbers
        return {name: values[self.selection] for name, values in numbers.items()}

    def first_grouping(self) -> Grouping:
        """The first factor; or else thirds of the first number; or else all rows."""
        if self.factors:
            return self.factors[0]
        for name, values in self.numbers.items():
            return thirds(name, values, self.weights)
        return Grouping((), ("all",), np.zeros(len(self.weights), np.int64))

    def groupings(self, by: PerRow) -> list[Grouping]:
        """From a name, a list of names, or one value per row."""
        few = isinstance(by, list | tuple) and 0 < len(by) < len(self.weights)
        if few and isinstance(by, Sequence) and all(isinstance(name, str) for name in by):
            return [self._named(name) for name in by]
        return [self._named(by) if isinstance(by, str) else self._of(self.lined_up(by))]

    def _named(self, name: str) -> Grouping:
        factors = {plain_name(g.factors[0]): g for g in self.factors if len(g.factors) == 1}
        if plain_name(name) in factors:
            return factors[plain_name(name)]
        if self.frame is not None and name in self.frame:
            return self._of(self.lined_up(self.frame[name]))
        if name in self.numbers:
            return thirds(name, self.numbers[name], self.weights)
        known = [*factors, *self.numbers] if self.frame is None else list(self.frame.columns)
        raise DataError(
            f"There is no column {name!r} to group by.{nearest(name, known)} Choose from "
            f"{listed(known, 12)}, or pass one value per row."
        )

    def lined_up(self, values: PerRow, role: str = "by") -> pd.Series:
        """One value per fitted row, from one per row of the data or per row in use."""
        name = str(getattr(values, "name", None) or ("group" if role == "by" else role))
        used = self.rows.used
        whole = used is not None and np.shape(np.asarray(values)) == used.shape
        if whole and self.frame is not None:
            aligned = per_row(self.frame, values, role)[used]
        elif whole and not (isinstance(values, pd.Series) and values.index.is_unique):
            aligned = pd.Series(values)[used]
        else:
            aligned = per_row(pd.DataFrame(index=self.rows.index), values, role)
        return aligned.iloc[self.selection].rename(name)

    def _of(self, values: pd.Series) -> Grouping:
        """A row with a missing value is in no group."""
        name = str(values.name)
        present = ~read.is_missing(values)
        codes = np.full(len(values), -1)
        known = values[present]
        if not present.any():
            raise DataError(f"{name!r} is missing in every fitted row, so it makes no groups.")
        if not read.is_categorical(known) and known.nunique() > _FEW_VALUES:
            numbers = np.full(len(values), np.nan)
            numbers[present] = read.as_numbers(known, name)
            return thirds(name, numbers, self.weights)
        levels = read.find_levels(known, name, None)
        codes[present] = read.as_codes(known, name, levels)
        return Grouping((name,), tuple(f"{name} = {level_text(level)}" for level in levels), codes)
