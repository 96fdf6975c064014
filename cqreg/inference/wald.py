"""Wald's joint test, and the distribution from which its p-value comes."""

from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from cqreg.core.distributions import chi2_pvalue
from cqreg.core.types import Floats
from cqreg.inference.draws import quadratic_form


def hotelling_f(statistic: float, restrictions: int, units: float) -> tuple[float, float]:
    """A Wald statistic on so many replicates or clusters as an F, and its denominator's df."""
    if not 0 < restrictions < units:
        return np.nan, np.nan
    denominator = units - restrictions
    return statistic * denominator / (restrictions * (units - 1)), denominator


def hotelling_pvalue(statistic: float, restrictions: int, units: float) -> float:
    fvalue, denominator = hotelling_f(statistic, restrictions, units)
    return float(fdtrc(restrictions, denominator, fvalue))


class Wald(NamedTuple):
    statistic: float
    pvalue: float
    restrictions: int
    #: Those of the covariance. The p-value is chi-squared if they are infinite, else Hotelling's.
    df: float = np.inf
    #: Whether the p-value comes from the draws' own distribution instead.
    follows_draws: bool = False
    #: Whether it is NaN because the draws do not vary in every direction.
    is_degenerate: bool = False

    @property
    def is_chi2(self) -> bool:
        return bool(np.isinf(self.df)) and not self.follows_draws

    @classmethod
    def of(cls, departures: Floats, variance: Floats, df: float) -> "Wald":
        count = len(departures)
        if not count:
            return cls(np.nan, np.nan, 0, df)
        form, rank = quadratic_form(departures, variance)
        statistic = float(form)
        if rank < count or (np.isnan(statistic) and not np.isnan(variance).any()):
            return cls(np.nan, np.nan, count, df, is_degenerate=True)
        if np.isinf(df):
            return cls(statistic, float(chi2_pvalue(statistic, count)), count)
        return cls(statistic, hotelling_pvalue(statistic, count, df + 1), count, df)
