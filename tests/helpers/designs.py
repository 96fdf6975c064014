"""The papers' simulation designs, shared by the tests and the studies.

Each generator takes a numpy Generator and returns a frame with the observed response `y`,
the indicator `event` and the covariates.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
import pandas as pd
from scipy import optimize, signal, stats

Generator = np.random.Generator


def censor(
    latent: np.ndarray, limit: np.ndarray | float, /, **covariates: np.ndarray
) -> pd.DataFrame:
    return pd.DataFrame({"y": np.minimum(latent, limit), "event": latent <= limit, **covariates})


def calibrate(draw: Callable[[Generator, int, float], pd.DataFrame], share: float) -> float:
    """The censoring constant at which `draw(rng, n, constant)` censors this share of the rows."""

    def excess(constant: float) -> float:
        return 1 - draw(np.random.default_rng(0), 200_000, constant).event.mean() - share

    return optimize.brentq(excess, 1e-3, 50, xtol=1e-3)


# Bravo (2018), section 5.

BRAVO_SLOPES = {"x11": 2.0, "x12": 0.5}
BRAVO_FORMULAS = {
    "5.2": "Surv(y, event) ~ x11 + x12 + s(x2)",
    "5.3": "Surv(y, event) ~ x11 + x12 + s(x2, by=x31) + s(x2, by=x32)",
}


def _bravo(rng: Generator, n: int, centre: float, design: str, dependent: bool) -> pd.DataFrame:
    x11, x12, x2 = rng.uniform(0, 2, n), rng.integers(0, 2, n), rng.uniform(0, 1, n)
    x31, x32 = rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], n).T
    latent = 1 + 2 * x11 + 0.5 * x12
    if design == "5.2":
        latent += np.sin(2 * np.pi * x2) + np.sqrt(x11) * rng.normal(size=n)
    else:
        latent += x31 * np.cos(np.pi * x2) + x32 * x2**2 + rng.normal(size=n)
    # The paper's dependent design has no random part. This one is not a Cox model either.
    limit = centre + rng.normal(size=n) + dependent * (x11 - 1 + x2 - 0.5)
    return censor(latent, limit, x11=x11, x12=x12, x2=x2, x31=x31, x32=x32)


@cache
def _bravo_centre(design: str, share: float, dependent: bool) -> float:
    return calibrate(lambda rng, n, c: _bravo(rng, n, c, design, dependent), share)


def bravo(
    rng: Generator, n: int = 400, design: str = "5.2", share: float = 0.45, dependent: bool = False
) -> pd.DataFrame:
    """Median errors of zero, and C ~ N(c, 1), plus x11 + x2 if `dependent`."""
    return _bravo(rng, n, _bravo_centre(design, share, dependent), design, dependent)


# El Ghouch and Van Keilegom (2009), section 5.

EL_GHOUCH_MODELS = {1: (0.5, 0.0), 2: (-0.5, 0.0), 3: (0.8, 0.5)}


def autoregression(rng: Generator, n: int, gamma: float) -> np.ndarray:
    """A stationary AR(1) series with standard normal margins."""
    return signal.lfilter([np.sqrt(1 - gamma**2)], [1, -gamma], rng.normal(size=n + 100))[100:]


def garch(rng: Generator, n: int, shock: float = 0.05, carried: float = 0.94) -> np.ndarray:
    """GARCH(1, 1) returns of variance 1: uncorrelated, but with long spells of high volatility."""
    returns = rng.normal(size=n + 500).tolist()
    variance = 1.0
    for day in range(len(returns)):
        returns[day] *= variance**0.5
        variance = 1 - shock - carried + shock * returns[day] ** 2 + carried * variance
    return np.array(returns[500:])


def el_ghouch_median(x: np.ndarray | float) -> np.ndarray | float:
    return 12.5 + 3 * x - 4 * x**2 + x**3


def el_ghouch(
    rng: Generator, model: int, a0: float, b1: float, b0: float, n: int = 300
) -> pd.DataFrame:
    in_x, in_errors = EL_GHOUCH_MODELS[model]
    x = 3 * stats.norm.cdf(autoregression(rng, n, in_x))
    scale, gap = (x - 1.5) ** 2 * a0 + 0.5, (x - 1.5) ** 2 * b0 + b1
    latent = el_ghouch_median(x) + scale * autoregression(rng, n, in_errors)
    limit = el_ghouch_median(x) + scale * (gap + autoregression(rng, n, in_errors))
    return censor(latent, limit, x=x)


# Gannoun, Saracco and Yu (2007), section 5.


def gannoun(rng: Generator, n: int, a: tuple, b: tuple) -> pd.DataFrame:
    """Exponential times whose means are the quadratics in x with coefficients `a` and `b`."""
    x = rng.uniform(size=n)
    means = (np.polynomial.polynomial.polyval(x, coefficients) for coefficients in (a, b))
    return censor(*map(rng.exponential, means), x=x)


# Jiang and Qian (2013), section 3.


def jiang_curve(example: int, u: np.ndarray) -> np.ndarray:
    if example == 1:
        return 10 * u * np.sin(2 * np.pi * u)
    return 2 * np.exp(-16 * u**2) + np.sin(np.pi * u)


def _jiang(rng: Generator, n: int, end: float, example: int) -> pd.DataFrame:
    u = rng.uniform(size=n)
    latent = jiang_curve(example, u) + (1.0 if example == 1 else 0.2 * u) * rng.normal(size=n)
    return censor(latent, rng.uniform(0, end, n), u=u)


@cache
def jiang_end(example: int, share: float) -> float:
    """The end of follow-up: C is uniform from 0 to this."""
    return calibrate(lambda rng, n, c: _jiang(rng, n, c, example), share)


def jiang(rng: Generator, n: int, example: int, share: float) -> pd.DataFrame:
    return _jiang(rng, n, jiang_end(example, share), example)


# Moon (2013), section 4.2.


def moon(rng: Generator, n: int, scenario: int) -> pd.DataFrame:
    """y = max(0, 1 + x + u). The thesis gives no law for x; this is Horowitz's U(1, 5)."""
    x = rng.uniform(1, 5, n)
    if scenario == 1:
        error = rng.standard_t(3, n) * np.sqrt(2 / 3)
    elif scenario == 2:
        error = 0.25 * (1 + x) * rng.normal(size=n)
    else:
        error = rng.chisquare(3, n) - stats.chi2.median(3)
    return pd.DataFrame({"y": np.maximum(0, 1 + x + error), "x": x})


def tobit(rng: Generator, n: int = 200, unit: float = 1.0) -> pd.DataFrame:
    """y = unit * max(0, 0.5 + x1 + 0.5 x2 + u), with x1 and u standard normal: 30% zeros."""
    x1, x2 = rng.normal(size=n), rng.integers(0, 2, n)
    latent = 0.5 + x1 + 0.5 * x2 + rng.normal(size=n)
    return pd.DataFrame({"y": unit * np.maximum(0, latent), "x1": x1, "x2": x2})


# Koenker (2008), "Censored quantile regression redux", Tables 2 and 3.


def koenker(rng: Generator, varying: bool, n: int = 100) -> pd.DataFrame:
    x = rng.uniform(0, 2, n)
    limit = 5.5 + 0.75 * x + 0.3 * rng.normal(size=n) if varying else np.full(n, 6.5)
    return censor(5 + x + 0.39 * rng.normal(size=n), limit, x=x, limit=limit)


# Our own designs.


def linear(rng: Generator, n: int = 400, kind: str = "independent") -> pd.DataFrame:
    """The median of T is 5 + x, with x ~ U(0, 2).

    "independent": normal errors, and C ~ N(6.75, 1). "dependent": C = 7.5 - x + N(0, 1).
    "scale": errors that grow with x. "one level": errors whose spread is far from linear in
    x, so that only the median is a straight line.
    """
    x = rng.uniform(0, 2, n)
    spread = {"scale": 0.5 + 0.5 * x, "one level": 0.2 + 2 * (x - 0.5) ** 2}.get(kind, 1.0)
    limit = (7.5 - x if kind == "dependent" else 6.75) + rng.normal(size=n)
    return censor(5 + x + spread * rng.normal(size=n), limit, x=x)


def wave(x: np.ndarray, height: float = 1.0) -> np.ndarray:
    return 2 + height * np.sin(2 * np.pi * x)


def curved(
    rng: Generator, n: int = 400, height: float = 1.0, rows: str = "independent"
) -> pd.DataFrame:
    """T = wave(x) + 0.7 u, with about 30% censored.

    The `rows` are "independent"; a "series", in which x and u are autoregressive; or in
    "clusters" of 8 that share most of x and of u.
    """
    group = np.arange(n) // 8

    def normal(dependence: float) -> np.ndarray:
        if rows == "series":
            return autoregression(rng, n, dependence)
        shared = dependence * (rows == "clusters")
        return np.sqrt(shared) * rng.normal(size=n)[group] + np.sqrt(1 - shared) * rng.normal(
            size=n
        )

    score, z = normal(0.9), normal(0.7)
    x = stats.norm.cdf(score)
    latent = wave(x, height) + 0.7 * normal(0.7) + 0.5 * z * (rows != "independent")
    limit = rng.normal(2.85 + 0.1 * height + 0.05 * (rows != "independent"), 1.5, n)
    return censor(latent, limit, x=x, z=z, group=group)


#: How the censoring time depends on x ~ U(0, 2) and on the arm b, given standard normal v.
CENSORING = {
    "independent": lambda x, b, v, rng: 6.6 + 1.5 * v,
    "shifted": lambda x, b, v, rng: 7.75 - x + v,
    "calendar": lambda x, b, v, rng: np.minimum(
        8.6 - 1.2 * x + 0.1 * v, rng.normal(8.5, 1.5, len(x))
    ),
    "U-shaped": lambda x, b, v, rng: 7.8 - 2.5 * (x - 1) ** 2 + v,
    "crossing": lambda x, b, v, rng: 6.9 + np.where(b, 0.4, 2.2) * v,
    "one level": lambda x, b, v, rng: 6.8 + 1.5 * v,
}
COHORT_SLOPES = {"x": 1.0, "b": 0.5}


def cohort(rng: Generator, censoring: str, n: int = 400, bend: float = 0.3) -> pd.DataFrame:
    """T = 5 + x + b / 2 + bend sin((age - 60) / 10) + u, whose median is the truth.

    In "one level", u is scaled by 0.2 + 2 (x - 0.7)^2, so that only the median is linear in x.
    """
    x, b, age = rng.uniform(0, 2, n), rng.integers(0, 2, n), rng.normal(60, 10, n)
    spread = 0.2 + 2 * (x - 0.7) ** 2 if censoring == "one level" else 1.0
    latent = 5 + x + b / 2 + bend * np.sin((age - 60) / 10) + spread * rng.normal(size=n)
    return censor(latent, CENSORING[censoring](x, b, rng.normal(size=n), rng), x=x, b=b, age=age)


def rare_events(rng: Generator, n: int = 2000) -> pd.DataFrame:
    """Log-Weibull times, 90% censored, with a follow-up that is shorter in the arm b."""
    x, b, age = rng.uniform(0, 2, n), rng.integers(0, 2, n), rng.normal(60, 10, n)
    latent = (
        0.3 * x - 0.4 * b + 0.3 * np.sin((age - 60) / 10) + 0.8 * np.log(rng.exponential(size=n))
    )
    limit = np.log(rng.uniform(0, np.where(b, 0.24, 0.45)))
    return censor(latent, limit, x=x, b=b, age=age)


#: For each shape: a draw of x, and the curve.
SHAPES = {
    "logarithm": (lambda rng, n: rng.lognormal(0.5, 1, n), lambda x: -0.6 * np.log(x)),
    "line": (lambda rng, n: rng.lognormal(0.5, 0.8, n), lambda x: -0.15 * x),
    "saturating": (
        lambda rng, n: rng.lognormal(3.8, 1.5, n) * (rng.random(n) > 0.15),
        lambda x: x / (x + 40) - 0.5,
    ),
    "hinge": (lambda rng, n: rng.normal(53, 10, n), lambda x: -0.06 * np.maximum(45 - x, 0)),
    "sine": (lambda rng, n: rng.random(n), lambda x: np.sin(2 * np.pi * x)),
    "flat": (lambda rng, n: rng.normal(size=n), lambda x: 0 * x),
}


def shaped(rng: Generator, shape: str, n: int = 500, slope: float | None = None) -> pd.DataFrame:
    """The lower quartile of T is 0.4 b + the curve; or, with a `slope`, that times x."""
    draw, curve = SHAPES[shape]
    x, b = draw(rng, n), rng.integers(0, 2, n)
    error = 0.7 * (np.log(rng.exponential(size=n)) - np.log(-np.log(0.75)))
    latent = 0.4 * b + (curve(x) if slope is None else slope * (x - np.median(x))) + error
    return censor(latent, np.log(rng.uniform(0.2, 4, n)), x=x, b=b)
