"""What one-level and many-level regression results share."""

from typing import Any

import numpy as np
import pandas as pd

from cqreg._options import fraction
from cqreg._types import Bools, Floats
from cqreg.results.base import Results
from cqreg.results.prediction import INVERSES, Predictor, Scale, outside_rows, spread_out
from cqreg.results.records import LevelFit
from cqreg.results.reporting import levels_text, regression_summary
from cqreg.results.summary import Summary


class RegressionResults(Results):
    @property
    def _fits(self) -> tuple[LevelFit, ...]:
        return self._record.fits

    @property
    def cov_type(self) -> str:
        """How the standard errors were found."""
        return self._about.cov_type

    def _require_draws(self) -> None:
        if self.cov_type == "none":
            raise ValueError('Tests need standard errors. Fit again without cov_type="none".')

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        raise NotImplementedError

    def summary(self, alpha: float = 0.05) -> Summary:
        """Tables of the fit, its coefficients and its curves, with any warnings as notes.

        Print it, show it in a notebook, or use `as_html`, `as_latex` or `as_csv`.
        """
        return regression_summary(self._about, self._fits, self.tidy(alpha), alpha)

    def time_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """For a logged response, the factor by which each term multiplies the quantile of time.

        The intercept's row is the quantile itself where every other term is zero.
        """
        response = self._about.response
        if response.logarithm in (None, "log1p"):
            raise ValueError(
                f"Time ratios need a logged response, but it is {response.value.code}. Take the "
                "logarithm in the formula, as in Surv(np.log(time), event)."
            )
        table = self.tidy(fraction("alpha", alpha))
        table = table.set_index(["term", "level"] if len(self._fits) > 1 else "term")
        ratios = INVERSES[str(response.logarithm)](table[["estimate", "conf_low", "conf_high"]])
        return ratios.rename(columns={"estimate": "time_ratio"}).assign(p_value=table.p_value)

    def _predictors(
        self, data: Any, which: str | None, extrapolate: bool
    ) -> tuple[list[Predictor], Bools, Bools, Scale, pd.Index]:
        """A predictor per level; the complete rows; which of those to blank; scale; index."""
        values, complete, frame = self._evaluated(data)
        scale = Scale.of(self._about, which, frame, self._rows if data is None else None)
        n = int(complete.sum())
        predictors = [Predictor.of(self._about, fit, values, n) for fit in self._fits if n]
        blank = np.zeros(n, bool)
        if n and not extrapolate:
            blank = outside_rows(self._about, self._fits[0], predictors[0])
        return predictors, complete, blank, scale, frame.index

    def _predict(self, data: Any, which: str | None, extrapolate: bool) -> tuple[Floats, pd.Index]:
        """(rows, levels)"""
        predictors, complete, blank, scale, index = self._predictors(data, which, extrapolate)
        fits = np.empty((len(blank), len(self._fits)))
        for at, predictor in enumerate(predictors):
            fits[:, at] = np.where(blank, np.nan, predictor(self._fits[at].estimate))
        return scale(spread_out(fits, complete)), index

    def __repr__(self) -> str:
        about = self._about
        levels = levels_text([level for fit in self._fits for level in fit.levels])
        return (
            f"<{type(self).__name__}: {about.formula or about.response.label}; {about.method}, "
            f"q = {levels}; {about.nobs} rows, {about.nobs - about.events} censored>"
        )
