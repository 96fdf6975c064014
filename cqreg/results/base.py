"""What every result can do: describe its data, save itself, and shed its rows."""

import io
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import IO, Any, NamedTuple, Protocol

import pandas as pd

from cqreg.core.types import Data
from cqreg.exceptions import DataError
from cqreg.formula.terms.design import NewRows
from cqreg.results.fit_warnings import warnings_of
from cqreg.results.populations.paths import without_rows
from cqreg.results.rows import evaluated, stored_rows
from cqreg.storage import archive
from cqreg.storage.records import Description, Record, Rows

Target = str | os.PathLike | IO[bytes]
#: What makes a result from its record, by the record's `kind`.
KINDS: dict[str, Callable[[Record], Any]] = {}


class ModelLabels(NamedTuple):
    """What remains of the model in a result that was loaded, copied or stripped of its data."""

    formula: str
    endog_names: str
    exog_names: list[str]


class LiveModel(Protocol):
    """What results need of the model that made them."""

    @property
    def _frame(self) -> pd.DataFrame: ...


class Results:
    """A record, and the model that made it while that is still at hand."""

    def __init_subclass__(cls) -> None:
        KINDS[cls.__name__] = cls

    def __init__(self, record: Record, model: LiveModel | None = None) -> None:
        self._record = record
        self._model = model

    @property
    def _description(self) -> Description:
        return self._record.description

    @property
    def _rows(self) -> Rows:
        return stored_rows(self._record)

    def _evaluated(self, data: Data) -> tuple[NewRows, pd.DataFrame]:
        return evaluated(self._record, data)

    @property
    def model(self) -> Any:
        """The model; only its labels once the result is loaded, copied or stripped."""
        description = self._description
        return self._model or ModelLabels(
            description.formula, description.response.label, description.design.names
        )

    @property
    def nobs(self) -> int:
        """The number of rows in use."""
        return self._description.nobs

    @property
    def n_events(self) -> int:
        """The number of uncensored rows: those of the cause, or with an interval's upper end."""
        return self._description.events

    @property
    def n_censored(self) -> int:
        """The number of censored rows. Of intervals, those that are open to the right."""
        return self._description.censored

    @property
    def method(self) -> str:
        """The method that was asked for."""
        return self._description.method

    @property
    def warnings(self) -> list[str]:
        """What the fit warned of. It is saved, and stands under every table made from the fit."""
        return warnings_of(self._description, self._record.fits)

    def save(self, fname: Target, remove_data: bool = False) -> None:
        """Write the result to a file that `cqreg.load` opens.

        Parameters
        ----------
        fname : path or binary file
            A path is written atomically.
        remove_data : bool
            Leave the rows out of the file. The result itself keeps them.
        """
        record = without_rows(self._record) if remove_data else self._record
        if isinstance(fname, str | os.PathLike):
            archive.write_file(record, fname)
        else:
            archive.write(record, fname)

    @classmethod
    def load(cls, fname: Target, namespace: Mapping[str, object] | None = None) -> Any:
        """Open a result that `save` wrote, as `cqreg.load` does.

        Parameters
        ----------
        fname : path or binary file
            The file that `save` wrote.
        namespace : dict, optional
            Your own functions that the formula calls, by name.

        Returns
        -------
        results object
            The result, of the class that was saved.
        """
        return load(fname, namespace)

    def remove_data(self) -> None:
        """Delete every row of the data from the result.

        A regression's tables, Wald tests, curves and predictions for new data still work.
        Empirical likelihood and conditional distributions need the rows, and no longer do.
        """
        self._record = without_rows(self._record)
        self._model = None

    def __reduce__(self) -> tuple[object, ...]:
        # Going through the saved format keeps pickles readable by later releases.
        stream = io.BytesIO()
        archive.write(self._record, stream)
        return _from_bytes, (stream.getvalue(), self._description.design.scope.objects)


def _from_bytes(content: bytes, namespace: Mapping[str, object]) -> Results:
    """Pickles of every release call this by its name."""
    return load(io.BytesIO(content), namespace)


def load(fname: Target, namespace: Mapping[str, object] | None = None) -> Any:
    """Open a result that `save` wrote.

    The file holds data, not pickles, but its formula is Python code that runs at prediction.
    Load only files that you trust.

    Parameters
    ----------
    fname : path or binary file
        The file that `save` wrote.
    namespace : dict, optional
        Your own functions that the formula calls, by name.

    Returns
    -------
    results object
        The result, of the class that was saved.

    Examples
    --------
    >>> import io, cqreg
    >>> res = cqreg.crq("Surv(time, event) ~ sex", cqreg.datasets.load("lung")).fit(n_boot=50)
    >>> file = io.BytesIO()
    >>> res.save(file)
    >>> cqreg.load(io.BytesIO(file.getvalue())).bse.equals(res.bse)
    True
    """
    if isinstance(fname, str | os.PathLike):
        with Path(fname).expanduser().open("rb") as stream:
            record = archive.read(stream, os.fspath(fname), namespace or {})
    else:
        record = archive.read(fname, "the file", namespace or {})
    return result_of(record)


def result_of(record: Record) -> Any:
    if not isinstance(record.kind, str) or record.kind not in KINDS:
        raise DataError(
            f"The file holds a result of the unknown kind {record.kind!r}. It is damaged, or from "
            "a newer cqreg: save it again, or upgrade."
        )
    return KINDS[record.kind](record)
