"""What every model does before its fit: read and check the data."""

from collections.abc import Sequence
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from cqreg.core.options import names_misspelt_keywords
from cqreg.core.sample import Sample
from cqreg.core.types import Data, Floats, Missing, PerRow
from cqreg.exceptions import FormulaError
from cqreg.formula.data.frames import column, one_at_a_time
from cqreg.formula.data.values import is_missing
from cqreg.formula.source import Prepared, Source
from cqreg.formula.syntax.scope import Environment, caller_names
from cqreg.outcomes import Outcome, outcome_of
from cqreg.storage.records import Description, Rows


class Model:
    #: The kinds of response that the model fits.
    _responses: ClassVar[tuple[str, ...]] = ("plain", "right", "left")

    def _read(self, source: Source) -> None:
        if source.response.kind not in self._responses:
            fix = "Use cqreg.crq or CensoredQuantReg"
            if source.response.kind == "fixed":
                fix = "Use cqreg.crq or FixedCensoredQuantReg, or write Surv(y, observed)"
            elif "fixed" in self._responses:
                fix += ", or write Censored(y, left=0)"
            raise FormulaError(
                f"{type(self).__name__} does not fit {source.response.label}. {fix}."
            )
        self._source = source
        self._prepared = source.prepare()

    def __getstate__(self) -> dict[str, Source]:
        return {"_source": self._source}

    def __setstate__(self, state: dict[str, Source]) -> None:
        # Only the formula and the data are kept, so a pickle outlives the classes behind them.
        self._read(state["_source"])

    @classmethod
    @names_misspelt_keywords
    def from_formula(
        cls,
        formula: str,
        data: Data,
        *,
        weights: PerRow = None,
        subset: PerRow = None,
        missing: Missing = "drop",
        eval_env: Environment = 0,
        first_stage: str | Sequence[str] | None = None,
        status: PerRow = None,
    ) -> Self:
        """Build the model from a formula and a frame.

        The formula is Python code: use only formulas that you trust.

        Parameters
        ----------
        formula : str
            A patsy formula, in which ``Surv``, ``Censored``, ``s`` and ``np`` need no import.
        data : DataFrame or dict
            A pandas or polars frame, or a dict of columns. It is copied, and never changed.
        weights : str or array_like, optional
            Case weights. For the estimate, whole numbers act as repeated rows; standard
            errors treat each row as one sampled unit.
        subset : array_like, optional
            The rows to use, as booleans or as labels of the index.
        missing : {"drop", "raise"}, default "drop"
            Whether a row with a missing value is left out or is an error.
        eval_env : int or patsy.EvalEnvironment, default 0
            How many calls above the caller to look for the formula's other names; -1 for none.
        first_stage : str or list of str, optional
            For each endogenous regressor, a formula such as ``"price ~ cost"`` with its
            instruments. The formula's exogenous terms are added to it. Its least-squares
            residual joins the model as ``control(price)``, and every replicate refits it.
        status : str or array_like, optional
            The events of a plain response, as in statsmodels' ``PHReg``, in place of ``Surv()``.

        Returns
        -------
        Self
            A model of this class, ready for `fit`.
        """
        names = caller_names(eval_env)
        source = Source.from_formula(
            formula, data, weights, subset, missing, names, first_stage, [status]
        )
        if status is not None:
            source = source.with_status(status)
        return cls._of(source)

    @classmethod
    def _of(cls, source: Source) -> Self:
        model = cls.__new__(cls)
        model._read(source)
        return model

    @property
    def formula(self) -> str:
        """The formula; empty for a model made from arrays."""
        return self._source.formula.text

    @property
    def endog_names(self) -> str:
        """The left side of the formula."""
        return self._source.response.label

    @property
    def exog_names(self) -> list[str]:
        """The names of the linear columns."""
        return self._prepared.design.names

    @property
    def endog(self) -> Floats:
        """The response of the rows in use."""
        return self._sign * self._prepared.sample.response

    @property
    def exog(self) -> Floats:
        """The linear columns of the rows in use."""
        return self._prepared.sample.linear.T.copy()

    @property
    def _frame(self) -> pd.DataFrame:
        return self._source.frame

    @property
    def _weights_name(self) -> str | None:
        weights = self._source.weights
        if weights is None:
            return None
        name = str(weights.name)
        # An array is called "weights" too, whatever the frame holds under that name.
        is_column = name in self._frame.columns and column(self._frame, name).equals(weights)
        return name if is_column else ""

    @cached_property
    def _outcome(self) -> Outcome:
        return outcome_of(self._prepared.sample)

    @property
    def _sign(self) -> float:
        return -1.0 if self._source.response.kind == "left" else 1.0

    @one_at_a_time
    def _prepare(self, needed: Sequence[pd.Series]) -> Prepared:
        """The sample, less the rows that lack a value which this fit needs."""
        if any(is_missing(values)[self._prepared.used].any() for values in needed):
            return self._source.prepare(needed)
        return self._prepared

    @one_at_a_time
    def _rows(self, prepared: Prepared, sample: Sample) -> Rows:
        index = self._source.frame.index
        used = None
        if not prepared.used.all():
            used = prepared.used
            index = index[used]
        # A sliced index keeps the labels of the rows that were left out.
        if isinstance(index, pd.MultiIndex):
            index = index.remove_unused_levels()
        return Rows(index, sample, dict(prepared.values), used, prepared.variables)

    def _describe(self, prepared: Prepared, method: str, notes: Sequence[str]) -> Description:
        sample = prepared.sample
        notes = [*notes, *prepared.notes]
        if (sample.weights != 1).any():
            notes.append(f"The rows are weighted; the weights sum to {sample.weights.sum():.6g}.")
        limits = np.array([-np.inf, np.inf])
        if sample.limits is not None:
            same = (sample.limits == sample.limits[:, :1]).all(axis=1)
            limits = np.where(same, sample.limits[:, 0], np.nan)
        is_seen = sample.limits is not None or sample.event.all()
        family = next(kind for kind in type(self).__mro__ if kind.__module__.startswith("cqreg."))
        return Description(
            family.__name__,
            self.formula,
            self._source.response,
            prepared.design,
            method,
            len(sample),
            int(sample.event.sum()),
            prepared.missing,
            tuple(notes),
            warnings=prepared.warnings,
            limits=limits,
            competing=int(sample.spells.ended.sum() - sample.event.sum()),
            counts=prepared.counts,
            weights=self._weights_name,
            last_time=None if is_seen else self._sign * sample.spells.span[1],
        )

    def __repr__(self) -> str:
        rows = len(self._prepared.sample)
        return f"<{type(self).__name__}: {self.formula or self.endog_names}; {rows} rows>"
