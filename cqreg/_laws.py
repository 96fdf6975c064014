"""The laws of test statistics. scipy.stats has them too, but doubles the import time."""

from typing import Any

import numpy as np
from scipy.special import chdtrc, chdtri, ndtr, ndtri, stdtrit


def normal_density(z: Any) -> Any:
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)


def normal_critical(alpha: float) -> float:
    """Two-sided."""
    return float(-ndtri(alpha / 2))


def normal_pvalue(z: Any) -> Any:
    """Two-sided."""
    return 2 * ndtr(-np.abs(z))


def student_factor(df: Any) -> Any:
    """How much wider a 95% interval is under Student's law than under the normal one."""
    return stdtrit(df, 0.975) / ndtri(0.975)


def chi2_critical(alpha: float, df: int) -> float:
    return float(chdtri(df, alpha))


def chi2_pvalue(statistic: Any, df: Any) -> Any:
    return chdtrc(df, statistic)
