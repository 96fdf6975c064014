"""The problems on which R's quantreg is the reference."""

import numpy as np
import pandas as pd
from lifelines.datasets import load_gbsg2

import cqreg

GRID = np.arange(1, 400) / 400
POWELL_PROBLEMS = 200


def path_cases():
    """name -> (frame with y, event and the covariates; the levels to compare)."""
    lung, kidney = cqreg.datasets.load("lung"), cqreg.datasets.load("kidney_transplant")
    breast = load_gbsg2()
    frames = {
        "lung": {"y": lung.time, "event": lung.event, "male": lung.sex == "male", "age": lung.age},
        "kidney": {"y": kidney.time, "event": kidney.death, "age": kidney.age},
        "gbsg2": {
            "y": breast.time,
            "event": breast.cens,
            "hormones": breast.horTh == "yes",
            "nodes": np.log(breast.pnodes),
            "size": breast.tsize,
        },
    }
    levels = {"lung": [0.25, 0.5, 0.75], "kidney": [0.05, 0.1, 0.15], "gbsg2": [0.1, 0.25, 0.4]}
    return {
        name: (pd.DataFrame(columns, dtype=float).assign(y=lambda d: np.log(d.y)), levels[name])
        for name, columns in frames.items()
    }


def powell_problem(seed):
    """A frame with y, its upper limit and the covariates; and the level."""
    rng = np.random.RandomState(seed)  # its stream is frozen, unlike a Generator's
    n, p = rng.choice([200, 500, 1000]), rng.randint(2, 6)
    x = rng.normal(size=(n, p))
    latent = 1 + x @ np.full(p, 0.7) + rng.standard_t(5, n)
    limit = np.quantile(latent, rng.uniform(0.5, 0.85))
    frame = pd.DataFrame(x).add_prefix("x")
    frame.insert(0, "limit", limit)
    frame.insert(0, "y", np.minimum(latent, limit))
    return frame, rng.choice([0.25, 0.5])
