"""Where a result's quantiles at all levels come from: its resumed fit, or what it has stored."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from cqreg.core.estimates import Path
from cqreg.core.workers import one_blas_thread
from cqreg.exceptions import IdentificationWarning, warn
from cqreg.fitting.paths.reported import reported_path
from cqreg.fitting.paths.resumed import ResumedPath
from cqreg.fitting.records import QuantileFunction
from cqreg.quantities.distributions.rows import AnyPath
from cqreg.quantities.distributions.stored_paths import FittedLevels, StoredPath
from cqreg.storage.records import Record

#: With this many levels, a result without a path has enough for a curve.
_ENOUGH_LEVELS = 5


class PathSource:
    def __init__(self, record: Record) -> None:
        self.record = record
        self.description = record.description
        self.sign = self.description.outcome.sign
        fits = [fit for fit in record.fits if fit.identified and len(fit.levels) == 1]
        self._fits = fits[:: int(self.sign)]
        self._first = (fits or record.fits)[0]

    @property
    def obstacle(self) -> str | None:
        """Why the fit cannot be resumed for its intervals, if it cannot."""
        record = self.record
        if record.rows is None or record.settings is None:
            return "they need the fitted rows, which remove_data() deleted"
        if len(self._first.levels) > 1:
            return "a composite has no path. Fit the formula with crq"
        had_model = record.settings.method.takes_censoring and self._first.censoring_fit is not None
        if had_model and record.settings.censoring is None:
            return "they need the censoring model, which this saved result lacks. Fit it again"
        return None

    @property
    def why_no_draws(self) -> str | None:
        """None if there are draws, or if the fit asked for none."""
        if self.description.cov_type == "none":
            return None
        rows = self.record.rows
        if rows is not None and self.description.first_stages and not rows.sample.first_stages:
            return "they would take the first stage as known, which this saved result lacks"
        return self.obstacle

    @cached_property
    def _levels(self) -> FittedLevels:
        span = np.array([-np.inf, np.inf])
        if self.description.last_time is not None:
            span[1] = self.sign * self.description.last_time
        return FittedLevels(self._fits, span, self.sign)

    @cached_property
    def path(self) -> AnyPath:
        record = self.record
        if self.obstacle is None:
            assert record.rows is not None and record.settings is not None
            path = ResumedPath.of(record.rows.sample, record.settings)
            return replace(path, weights=None) if self.why_no_draws else path
        if record.quantile_function is not None:
            return StoredPath(record.quantile_function, self._first, self.sign)
        if len(self._fits) < _ENOUGH_LEVELS:
            raise ValueError(
                "A survival curve needs the quantiles at all levels, which this result does "
                "not hold. Fit again with the default method, or at many levels, as in "
                "q=np.arange(0.05, 0.96, 0.05)."
            )
        return self._levels

    @property
    def _has_own_path(self) -> bool:
        """Whether the method traces a path on its way to a level."""
        if self.obstacle:
            return self.record.quantile_function is not None
        assert isinstance(self.path, ResumedPath)
        setup = self.path.setup
        is_by_cell = self.path.is_by_cell and setup.method.takes_censoring and setup.model is None
        return "grid" in setup.method.options or is_by_cell

    @cached_property
    def coefficients(self) -> Path | None:
        """The linear coefficients at each level of the method's own path, if it has one."""
        # Earlier releases kept it with each level.
        by_level = (fit.diagnostics.path for fit in self._fits)
        stored = next(filter(None, by_level), self.record.path)
        if stored or self.obstacle or not self._has_own_path:
            return stored
        assert isinstance(self.path, ResumedPath)
        with one_blas_thread:
            return reported_path(self.path.setup)

    @property
    def reported(self) -> FittedLevels | None:
        """The reported fits, unless they lie on the path anyway."""
        rows = self.record.rows
        is_ordinary = rows is not None and rows.sample.is_complete
        lie_on_path = (self._has_own_path or is_ordinary) and not self._first.blocks
        if lie_on_path or not self._fits or isinstance(self.path, FittedLevels):
            return None
        return self._levels

    @property
    def has_tail(self) -> bool:
        """Whether a model can continue the curves past the quantiles that the data hold."""
        return isinstance(self.path, ResumedPath) and not self.path.structure.outcome.has_limits

    def stored(self) -> QuantileFunction | None:
        """The path to keep without the rows. Intervals and competing risks always get one."""
        record = self.record
        if record.quantile_function is not None or self.obstacle or not self._fits:
            return record.quantile_function
        assert isinstance(self.path, ResumedPath)
        sample = self.path.structure.original
        if not self._has_own_path and sample.lower is None and sample.competing is None:
            return None
        return self.path.as_stored([block.selection.value for block in self._first.blocks])

    def warned_notes(self) -> list[str]:
        """Warn of what the answers from this path lack, and return the text."""
        notes = []
        if self.why_no_draws:
            notes.append(f"There are no intervals, since {self.why_no_draws}.")
        settings = self.record.settings
        if (
            settings is not None
            and settings.method.searches
            and self.description.method != "powell"
        ):
            notes.append(
                f"The distributions come from Powell's fits at all levels, since "
                f'{self.description.method} serves one level at a time. Fit with method="powell" '
                "for coefficients that go with them."
            )
        if notes:
            warn("\n".join(notes), IdentificationWarning)
        return notes


def without_rows(record: Record) -> Record:
    """The record less its rows, with what survival curves need in their place."""
    record = replace(record, imputations=tuple(map(without_rows, record.imputations)))
    if record.fits and record.rows is not None and record.penalty is None:
        source = PathSource(record)
        record = replace(record, path=source.coefficients, quantile_function=source.stored())
    return record.without_rows()
