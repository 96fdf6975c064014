"""What a case is, and how it is scored."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

import cqreg

#: An ordinary case must be right, and must seldom warn. A hard one must be right, and may warn.
#: One that is beyond the data must be right or else say so, by a warning, NaN or a refusal.
ORDINARY, HARD, BEYOND = "ordinary", "hard", "beyond the data"
REPLICATES = 100


class Trial(NamedTuple):
    formula: str
    data: pd.DataFrame
    level: float
    #: True coefficients by name; or rows to predict, with the true quantile in "truth".
    truth: dict | pd.DataFrame
    keywords: dict | None = None


class Case(NamedTuple):
    name: str
    outcome: str
    kind: str
    description: str
    draw: Callable[[np.random.Generator], Trial]


CASES: dict[str, Case] = {}


def case(outcome, kind):
    """Register a function that draws a trial. Its docstring describes it."""

    def register(draw):
        CASES[draw.__name__] = Case(draw.__name__, outcome, kind, draw.__doc__, draw)
        return draw

    return register


def intervals(name, seed):
    """One sample's intervals, each with its truth and whether the fit warned."""
    trial = CASES[name].draw(np.random.default_rng([seed, 2026]))
    is_curve = isinstance(trial.truth, pd.DataFrame)
    truth = trial.truth["truth"].to_numpy() if is_curve else list(trial.truth.values())
    with warnings.catch_warnings(action="ignore"):
        try:
            model = cqreg.crq(trial.formula, trial.data)
            res = model.fit(trial.level, n_boot=REPLICATES, progress=False, **trial.keywords or {})
        except (cqreg.NotIdentifiedError, cqreg.ConvergenceError):
            return pd.DataFrame({"lower": np.nan, "upper": np.nan, "truth": truth, "warned": True})
        if is_curve:
            ends = res.get_prediction(trial.truth).conf_int()
        else:
            ends = res.conf_int().loc[list(trial.truth)].to_numpy()
    table = pd.DataFrame(ends, columns=["lower", "upper"])
    return table.assign(truth=truth, warned=bool(res.warnings))


class Score(NamedTuple):
    """Shares of all intervals."""

    silent_misses: float
    misses: float
    warned: float
    blank: float

    @classmethod
    def of(cls, samples):
        table = pd.concat(samples)
        missed = (table.truth < table.lower - 1e-9) | (table.truth > table.upper + 1e-9)
        blank = table.lower.isna() | table.upper.isna()
        return cls(
            (missed & ~table.warned).mean(), missed.mean(), table.warned.mean(), blank.mean()
        )

    def passes(self, kind, samples):
        """An interval may miss in 7% of samples, plus two Monte Carlo errors."""
        allowed = 0.07 + 2 * np.sqrt(0.05 * 0.95 / samples)
        if kind == BEYOND:
            return self.silent_misses <= allowed
        is_right = self.misses <= allowed and self.blank <= 0.1
        return is_right and (kind == HARD or self.warned <= 0.1)
