"""Many correlated markers, of which a few matter."""

import numpy as np
import pandas as pd

TRUE = {"x0": 1.0, "x10": -1.0, "x20": 0.8, "x21": 0.8, "x40": -0.6}


def markers(rng, n, p, correlation=0.5):
    x = rng.normal(size=(p, n))
    for at in range(1, p):
        x[at] = correlation * x[at - 1] + np.sqrt(1 - correlation**2) * x[at]
    return pd.DataFrame(x.T).add_prefix("x")


def censored(rng, frame, latent, share=0.3):
    stop = latent.std() * rng.normal(size=len(frame))
    stop += np.quantile(latent - stop, 1 - share)
    return frame.assign(y=np.minimum(latent, stop), event=latent <= stop)


def sparse(rng, n=400, p=1000):
    frame = markers(rng, n, p)
    return censored(rng, frame, frame[list(TRUE)] @ pd.Series(TRUE) + rng.normal(size=n))


def confounded(rng, n=400, p=200):
    """The treatment's effect is 0.5. Three markers drive it, and move the outcome only weakly."""
    frame = markers(rng, n, p)
    drivers = frame.x5 + frame.x15 + frame.x25
    frame["treat"] = 1 * (0.8 * drivers + rng.logistic(size=n) > 0)
    latent = 0.5 * frame.treat + 0.2 * drivers + frame.x0 - frame.x10 + rng.normal(size=n)
    return censored(rng, frame, latent)
