"""For outcomes with known limits: the methods, a Tobit fit and an endogenous design."""

import numpy as np
import pandas as pd
from scipy import optimize, stats

import cqreg

METHODS = ("powell", "three-step", "smoothed", "sel")


def tobit(model: cqreg.FixedCensoredQuantReg, limits: np.ndarray) -> tuple[np.ndarray, float]:
    """The coefficients and the errors' spread, by maximum likelihood."""
    y, (basis, triangle) = model.endog, np.linalg.qr(model.exog)
    unit, x = y.std(), basis * np.sqrt(len(y))

    def loss(theta: np.ndarray) -> float:
        z = (y / unit - x @ theta[:-1]) / np.exp(theta[-1])
        beyond = stats.norm.logcdf(np.where(y <= limits[0], z, -z))
        inside = (limits[0] < y) & (y < limits[1])
        return -np.where(inside, stats.norm.logpdf(z) - theta[-1], beyond).mean()

    theta = optimize.minimize(loss, np.append(x.T @ y / unit / len(y), 0)).x
    return np.linalg.solve(triangle, theta[:-1]) * unit * np.sqrt(len(y)), unit * np.exp(theta[-1])


def endogenous(rng: np.random.Generator, n: int = 500) -> pd.DataFrame:
    """The slope of d is 1, and the error's correlation with d's own is 0.8."""
    x, z, v, e = rng.normal(size=(4, n))
    d = 0.5 * x + 0.7 * z + v
    latent, cut = 1 + d + 0.5 * x + 0.8 * v + 0.6 * e, rng.normal(3, 2, n)
    columns = {"x": x, "z": z, "d": d, "y": np.maximum(latent, 0)}
    return pd.DataFrame(columns | {"time": np.minimum(latent, cut), "event": latent <= cut})
