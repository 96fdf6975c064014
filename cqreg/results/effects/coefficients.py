"""One level's linear coefficients, with their covariance, intervals and tests."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cqreg.core.options import choice, fraction
from cqreg.core.types import Floats
from cqreg.fitting.records import LevelFit
from cqreg.inference.draws import covariance, percentiles, ratio, standard_error
from cqreg.inference.null_distributions import NullDistribution, StudentisedDistribution
from cqreg.inference.spread import Spread
from cqreg.results.effects.contrasts import Contrasts
from cqreg.storage.records import Description, Record


def require_draws(description: Description) -> None:
    if description.cov_type == "none":
        raise ValueError('Tests need standard errors. Fit again without cov_type="none".')


@dataclass(frozen=True)
class Coefficients:
    """Inference from the draws of the coefficients. Those that are not identified are NaN."""

    description: Description
    fit: LevelFit

    @property
    def names(self) -> list[str]:
        return self.description.design.names

    def covariance(self) -> Floats:
        """The covariance matrix, before the coefficients that are not identified are blanked."""
        count = len(self.fit.estimate.params)
        if self.fit.draws is None or self.fit.curves_only:
            return np.full((count, count), np.nan)
        return covariance(self.fit.draws.params - self.fit.estimate.params)

    def null_distribution(self) -> NullDistribution | StudentisedDistribution:
        """The reference distribution of tests and intervals."""
        draws = self.fit.draws
        if draws is None or self.fit.way != "whole":
            return NullDistribution(self.description.df)
        return NullDistribution(self.description.df, draws.params)

    def estimates(self) -> Floats:
        return self.fit.estimate.params + self.fit.nan_if_not_estimable()

    def errors(self) -> Floats:
        return np.sqrt(np.diag(self.covariance())) + self.fit.nan_if_not_estimable()

    def statistics(self) -> Floats:
        return ratio(self.fit.estimate.params, self.errors())

    def spread(self) -> Spread:
        return self.null_distribution().spread(
            np.eye(len(self.names)), self.estimates(), self.errors()
        )

    def contrasts(self) -> Contrasts:
        require_draws(self.description)
        return Contrasts(
            self.description.design,
            self.fit.estimate.params,
            self.covariance(),
            self.null_distribution(),
            self.fit.nan_if_not_estimable,
        )

    def covariance_table(self) -> pd.DataFrame:
        nan_if_not_estimable = self.fit.nan_if_not_estimable()
        return pd.DataFrame(
            self.covariance() + nan_if_not_estimable + nan_if_not_estimable[:, None],
            self.names,
            self.names,
        )

    def draws_table(self) -> pd.DataFrame | None:
        if self.fit.draws is None or not self.description.n_boot:
            return None
        return pd.DataFrame(
            self.fit.draws.params + self.fit.nan_if_not_estimable(), columns=self.names
        )

    def path_table(self) -> pd.DataFrame | None:
        path = self.fit.diagnostics.path
        if path is None:
            return None
        levels = pd.Index(path.levels, name="level")
        return pd.DataFrame(path.params, levels, self.names, copy=True)

    def intervals(self, alpha: float, method: str | None) -> pd.DataFrame:
        if choice("method", method, ("wald", "percentile", None)) == "percentile":
            return self._percentile_intervals(alpha)
        alpha = fraction("alpha", alpha)
        if method is None:
            return pd.DataFrame(self.spread().interval(alpha), self.names)
        margin = self.null_distribution().critical(np.eye(len(self.names)), alpha) * self.errors()
        estimates = self.estimates()
        return pd.DataFrame({0: estimates - margin, 1: estimates + margin}, self.names)

    def _percentile_intervals(self, alpha: float) -> pd.DataFrame:
        draws = self.draws_table()
        if draws is None or self.fit.draws is None:
            raise ValueError('Percentile intervals need draws. Fit with cov_type="perturb".')
        beyond = np.nan_to_num(self.fit.draws.unbounded_direction)
        ends = percentiles(draws.to_numpy(), beyond, fraction("alpha", alpha))
        return pd.DataFrame(ends, draws.columns)

    def control_restrictions(self) -> Floats:
        """The restriction matrix that picks out the controls of the first stages."""
        controls = self.description.design.controls
        if not controls:
            raise ValueError('There are no instruments. Give first_stage="x ~ z" with the formula.')
        positions = [self.names.index(control.name) for control in controls]
        return np.eye(len(self.names))[positions]


class FixedLimitCoefficients(Coefficients):
    """Under known limits, a method may have a sandwich with which to studentise its draws."""

    def studentised(self) -> Contrasts | None:
        """Tests by the method's sandwich, with the distribution that its replicates give them."""
        draws = self.fit.draws
        estimate = self.fit.estimate
        is_resampled = self.description.cov_type in ("perturb", "pairs")
        if draws is None or not estimate.sandwich.size or not is_resampled:
            return None
        count = len(estimate.params)
        succeeded = ~np.isnan(draws.sandwich[:, 0])
        null_distribution = StudentisedDistribution(
            draws.params[succeeded] - estimate.params,
            draws.sandwich[succeeded].reshape(-1, count, count),
        )
        sandwich = estimate.sandwich.reshape(count, count)
        return Contrasts(
            self.description.design,
            estimate.params,
            sandwich,
            null_distribution,
            self.fit.nan_if_not_estimable,
        )

    def covariance(self) -> Floats:
        if self.description.studentised and (contrasts := self.studentised()):
            return contrasts.covariance
        return super().covariance()

    def null_distribution(self) -> NullDistribution | StudentisedDistribution:
        if self.description.studentised and (contrasts := self.studentised()):
            return contrasts.null_distribution
        return super().null_distribution()


def far_from_normal(record: Record) -> list[str]:
    """The coefficients whose intervals follow their draws at some level."""
    names = np.array(record.description.design.names)
    follows = np.zeros(len(names), bool)
    for fit in record.fits:
        if fit.draws is not None and fit.way == "whole":
            draws = fit.draws.params
            spread = Spread(
                fit.estimate.params + fit.nan_if_not_estimable(), standard_error(draws), draws=draws
            )
            follows |= spread.follows_draws
    return names[follows].tolist()
