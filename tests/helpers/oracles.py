"""Answers from outside the package, for tests to compare with."""

import numpy as np
from lifelines import KaplanMeierFitter
from scipy import sparse
from scipy.optimize import linprog


def highs(x, y, above, below, tilt=None):
    """HiGHS's solution of the package's linear programme, or None if it is unbounded."""
    n, p = x.shape
    tilt = np.zeros(p) if tilt is None else tilt
    found = linprog(
        np.concatenate([tilt, above, below]),
        A_eq=sparse.hstack([sparse.csr_array(x), sparse.eye(n), -sparse.eye(n)]),
        b_eq=y,
        bounds=[(None, None)] * p + [(0, None)] * (2 * n),
        options={"presolve": False},
    )
    assert found.status in (0, 3), found.message
    return found.x[:p] if found.status == 0 else None


def quantile_regression(x, y, level, weights=None):
    weights = np.ones(len(y)) if weights is None else np.asarray(weights, float)
    return highs(np.asarray(x, float), np.asarray(y, float), level * weights, (1 - level) * weights)


def check_loss(residual, level):
    return residual * (level - (residual < 0))


def km_quantile(time, event, level, weights=None):
    """The first time at which lifelines' Kaplan-Meier curve falls to 1 - level."""
    curve = KaplanMeierFitter().fit(time, event, weights=weights).survival_function_.iloc[:, 0]
    reached = curve.index[curve <= 1 - level + 1e-12]
    return reached[0] if len(reached) else np.nan


def censoring_survival(time, event, at, weights=None, before=False):
    """P(C > at) or P(C >= at), with tied events leaving the risk set first."""
    time, event = np.asarray(time, float), np.asarray(event, bool)
    weights = np.ones(len(time)) if weights is None else np.asarray(weights, float)
    survival = np.ones(np.shape(at))
    for t in np.unique(time[~event & (weights > 0)]):
        censored = weights[(time == t) & ~event].sum()
        factor = 1 - censored / (censored + weights[time > t].sum())
        survival = survival * np.where(t < at if before else t <= at, factor, 1.0)
    return survival
