"""The laws of test statistics. scipy.stats has them too, but doubles the import time."""

from typing import TypeVar

import numpy as np
from scipy.special import chdtrc, chdtri, ndtr, ndtri, stdtr, stdtrit

from cqreg.core.types import Floats

Real = TypeVar("Real", float, Floats)


def normal_density(z: Real) -> Real:
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)


def normal_critical(alpha: float) -> float:
    """Two-sided."""
    return float(-ndtri(alpha / 2))


def normal_pvalue(z: Floats) -> Floats:
    """Two-sided."""
    return 2 * ndtr(-np.abs(z))


def student_critical(alpha: float, df: float) -> float:
    """Two-sided. Infinite degrees of freedom give the normal law."""
    return normal_critical(alpha) if np.isinf(df) else float(-stdtrit(df, alpha / 2))


def student_pvalue(t: Floats, df: float) -> Floats:
    """Two-sided."""
    return normal_pvalue(t) if np.isinf(df) else 2 * stdtr(df, -np.abs(t))


def student_factor(df: Floats, alpha: float = 0.05) -> Floats:
    """How much wider an interval is under Student's law than under the normal one."""
    return stdtrit(df, alpha / 2) / ndtri(alpha / 2)


def chi2_critical(alpha: float, df: int) -> float:
    return float(chdtri(df, alpha))


def chi2_pvalue(statistic: Real, df: int) -> Real:
    return chdtrc(df, statistic)
