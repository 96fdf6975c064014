"""Distributions of test statistics. scipy.stats has them too, but doubles the import time."""

from typing import TypeVar

import numpy as np
from scipy.special import chdtrc, chdtri, ndtr, ndtri, stdtr, stdtrit

from cqreg.core.types import Floats

Real = TypeVar("Real", float, Floats)


def normal_density(z: Real) -> Real:
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)


def normal_critical(alpha: float) -> float:
    """The two-sided critical value of the standard normal distribution."""
    return float(-ndtri(alpha / 2))


def normal_pvalue(z: Floats) -> Floats:
    """The two-sided p-value under the standard normal distribution."""
    return 2 * ndtr(-np.abs(z))


def student_critical(alpha: float, df: Floats | float) -> Floats:
    """The two-sided critical value of Student's t; the normal one for infinite `df`."""
    return np.where(np.isinf(df), normal_critical(alpha), -stdtrit(df, alpha / 2))


def student_pvalue(t: Floats, df: Floats | float) -> Floats:
    """The two-sided p-value under Student's t."""
    return np.where(np.isinf(df), normal_pvalue(t), 2 * stdtr(df, -np.abs(t)))


def student_factor(df: Floats, alpha: float = 0.05) -> Floats:
    """The ratio of Student's two-sided critical value to the normal one."""
    return stdtrit(df, alpha / 2) / ndtri(alpha / 2)


def chi2_critical(alpha: float, df: int) -> float:
    return float(chdtri(df, alpha))


def chi2_pvalue(statistic: Real, df: int) -> Real:
    return chdtrc(df, statistic)
