"""A result's path of quantiles and its draws, made from the record when they are first needed."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from cqreg.core.estimates import Estimate
from cqreg.core.sample import ResponseKind, Sample
from cqreg.core.types import Floats, Ints
from cqreg.core.workers import Workers
from cqreg.curves.lattice import Lattice
from cqreg.curves.regression import Regression
from cqreg.design.structure import Layout, Structure
from cqreg.fitting.quantile_function import MOST_ROWS, pilot_estimates
from cqreg.fitting.records import LevelFit, QuantileFunction
from cqreg.fitting.replicates import schemes
from cqreg.fitting.whole_path import PathDraws, Replicates, WholePath
from cqreg.formula.terms.design import Values, stack
from cqreg.formula.terms.groupings import smooth_of
from cqreg.methods import KNOWN_LIMITS, RANDOM_CENSORING
from cqreg.methods.base import Method
from cqreg.results.effects.prediction import Predictor
from cqreg.results.populations.quantiles import Quantiles, RowCurves, nan_where_not_estimable
from cqreg.storage.records import Record

#: With this many levels, a fit without a path has enough for a curve.
_ENOUGH_LEVELS = 5
#: For a fit whose own errors come from a sandwich.
_REPLICATES = 200


def some_rows(values: Values, rows: Ints) -> Values:
    return {code: columns[..., rows] for code, columns in values.items()}


class FittedPath:
    def __init__(self, record: Record) -> None:
        self.record = record
        self.description = record.description
        self.sign = -1.0 if self.description.response.kind == "left" else 1.0
        fits = [fit for fit in record.fits if fit.identified and len(fit.levels) == 1]
        #: The fits at single levels, in their order on the right-censored scale.
        self._fits = fits[:: int(self.sign)]
        levels = np.array([fit.levels[0] for fit in self._fits])
        self._levels = levels if self.sign > 0 else 1 - levels
        self._first = (fits or record.fits)[0]

    @cached_property
    def _method(self) -> Method | None:
        """That which fits the path again, if the rows alone are enough for it."""
        description = self.description
        is_blank = bool(self._first.blocks) and not self._first.identified
        if self.record.rows is None or len(self._first.levels) > 1 or is_blank:
            return None
        if description.response.kind == "fixed":
            return KNOWN_LIMITS["powell"]
        method = RANDOM_CENSORING[description.method]
        if self._sample.is_complete:
            return method
        has_model = method.default_censoring is not None or self._first.censoring_fit is not None
        return None if method.takes_censoring and has_model else method

    @cached_property
    def _sample(self) -> Sample:
        rows = self.record.rows
        assert rows is not None
        design = self.description.design
        n = len(rows.response)
        smooths = []
        for block, fitted in zip(design.blocks, self._first.blocks, strict=True):
            smooth = smooth_of(block, rows.values, n, ())
            x = fitted.scaled(smooth.x)
            smooths.append(replace(smooth, x=x, scales=fitted.scales, is_default=fitted.is_default))
        return Sample(
            self.sign * rows.response,
            rows.sample.event.copy(),
            rows.sample.weights.copy(),
            stack(design.terms, rows.values, n),
            tuple(smooths),
            rows.sample.limits,
            kind=ResponseKind(mirrored=self.sign < 0),
            entry=rows.sample.entry,
            lower=rows.sample.lower,
            competing=rows.sample.competing,
        )

    @cached_property
    def _structure(self) -> Structure:
        return Structure(self._sample, Layout(natural=not self._sample.is_complete))

    @cached_property
    def _whole(self) -> WholePath:
        assert self._method is not None
        return WholePath.of(linear_in_pilot(self._structure), self._method)

    @cached_property
    def _pilot_basis(self) -> tuple[LevelFit, Estimate]:
        """The fit with the pilot's grids, and the estimate for each of the pilot's columns."""
        bandwidths = [block.selection.value for block in self._first.blocks]
        regression = Regression.at(self._structure, bandwidths)
        identity = np.eye(len(self._structure.pilot_problem.columns))
        lattices = [smoother.lattice for smoother in regression.smoothers]
        return _on_grids(self._first, lattices), pilot_estimates(regression, identity)

    def _columns(self, values: Values, rows: Ints) -> Floats:
        values = some_rows(values, rows)
        if not self._first.blocks:
            return stack(self.description.design.terms, values, len(rows))
        fit, basis = self._pilot_basis
        return Predictor.of(self.description, fit, values, len(rows))(basis)

    @cached_property
    def _is_stored(self) -> bool:
        """Without a path of the method's own, the stored one rests on some of the rows only."""
        if self.record.quantile_function is None:
            return False
        is_partial = self._first.diagnostics.path is None and self.description.nobs > MOST_ROWS
        return not is_partial or self._method is None

    def _along_path(
        self, values: Values, rows: Ints, is_pilot_alone: bool
    ) -> tuple[QuantileFunction, Floats, Floats]:
        """The path, the rows' quantiles along it, and the columns of its null space."""
        path = self.record.quantile_function
        if path is None or not self._is_stored or is_pilot_alone:
            path = self._whole.quantile_function
            columns = self._columns(values, rows)
            return path, columns.T @ path.estimates.params.T, columns
        fit = _on_grids(self._first, path.lattices)
        predictor = Predictor.of(self.description, fit, some_rows(values, rows), len(rows))
        return path, predictor(path.estimates).T, predictor.linear

    def _fitted(self, values: Values, rows: Ints) -> Floats:
        """(rows, levels): the reported fits, on the right-censored scale."""
        values = some_rows(values, rows)
        fits = [
            Predictor.of(self.description, fit, values, len(rows))(fit.estimate)
            for fit in self._fits
        ]
        return self.sign * np.reshape(fits, (-1, len(rows))).T

    def _quantiles(
        self, values: Values, is_pilot_alone: bool, rows: Ints, limits: Floats | None
    ) -> Quantiles:
        if self.record.quantile_function is None and self._method is None:
            if len(self._fits) < _ENOUGH_LEVELS:
                raise ValueError(
                    "A survival curve needs the quantiles at all levels, which this result does "
                    "not hold. Fit again with the default method, or at many levels, as in "
                    "q=np.arange(0.05, 0.96, 0.05)."
                )
            span = np.array([-np.inf, np.inf])
            if self.description.last_time is not None:
                span[1] = self.sign * self.description.last_time
            fitted = self._fitted(values, rows)
            return Quantiles.of_path(self._levels, fitted, span, self.sign, limits)
        path, quantiles, columns = self._along_path(values, rows, is_pilot_alone)
        quantiles = self.sign * quantiles
        if self._first.blocks and not is_pilot_alone:
            # The path knows the spline pilot. Its distance from the reported curves is added.
            for row, fitted in zip(quantiles, self._fitted(values, rows), strict=True):
                if (known := ~np.isnan(fitted)).any():
                    gaps = fitted[known] - np.interp(self._levels[known], path.levels, row)
                    row += np.interp(path.levels, self._levels[known], gaps)
        quantiles = nan_where_not_estimable(quantiles, path, columns)
        return Quantiles.of_path(path.levels, quantiles, path.span, self.sign, limits)

    def curves(self, values: Values, n: int, are_averaged: bool = False) -> RowCurves:
        """Of complete rows.

        A mean over rows takes the spline pilot's own path. That reaches further into the tails than
        the stored one, and does not depend on the levels that happened to be fitted.
        """
        is_pilot_alone = are_averaged and bool(self._first.blocks) and self._method is not None
        keys = [key for columns in values.values() for key in np.reshape(columns, (-1, n))]
        return RowCurves(
            partial(self._quantiles, values, is_pilot_alone),
            partial(self._columns, values),
            [np.zeros(n), *keys],
            self.sign,
        )

    @property
    def why_no_draws(self) -> str | None:
        """None if there are draws, and empty if the fit asked for none."""
        if self.description.cov_type == "none":
            return ""
        if self.record.rows is None:
            return "they need the fitted rows, which remove_data() deleted"
        if self.description.first_stages:
            return "they would take the first stage as known"
        if self._method is None:
            return "they need the path of the default method, without censoring="
        return None

    @cached_property
    def replicates(self) -> Replicates | None:
        """The same weights as the fit's own replicates have."""
        if self.why_no_draws is not None:
            return None
        description = self.description
        assert self.record.settings is not None
        covariance = self.record.settings.covariance
        if not covariance.n_boot:
            covariance = replace(covariance, cov_type="perturb", n_boot=_REPLICATES)
        are_linear = covariance.short_cuts and self._whole.can_be_linear
        plan = schemes.plan(self._structure, covariance)
        return Replicates(plan, covariance, description.nobs, are_linear, Workers())

    @cached_property
    def draws(self) -> PathDraws | None:
        return self._whole.draws(self.replicates) if self.replicates else None


def linear_in_pilot(structure: Structure) -> Sample:
    """The sample, with the columns of its spline pilot in place of any curves."""
    sample = structure.original
    if not sample.smooths:
        return sample
    return replace(sample, linear=structure.pilot_problem.columns, smooths=())


def _on_grids(fit: LevelFit, lattices: Sequence[Lattice]) -> LevelFit:
    pairs = zip(fit.blocks, lattices, strict=True)
    blocks = tuple(replace(block, lattice=lattice) for block, lattice in pairs)
    return replace(fit, blocks=blocks, null_basis=fit.null_basis[:0])
