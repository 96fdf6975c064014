"""Problems with an outside answer: R's quantreg, or a search of all vertices."""

import itertools
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from lifelines.datasets import load_gbsg2
from oracles import check_loss

import cqreg
from cqreg.methods.limits.powell import Powell
from cqreg.solver.linear import LinearPart

GRID = np.arange(1, 400) / 400
POWELL_PROBLEMS = 200
PATHS = {"portnoy": "Portnoy", "peng-huang": "PengHuang"}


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


def path_gap(name, method):
    """The largest distance from R's coefficients, in R's standard errors."""
    data, levels = path_cases()[name]
    model = cqreg.crq("Surv(y, event) ~ " + " + ".join(data.columns[2:]), data)
    with warnings.catch_warnings(action="ignore", category=cqreg.IdentificationWarning):
        ours = model.fit(levels, method, grid=GRID, cov_type="none").params
    stored = pd.read_csv(Path(__file__).with_name("paths.csv"))
    theirs = stored[(stored["data"] == name) & (stored["method"] == PATHS[method])]
    assert len(theirs) == ours.size
    return np.max([abs(ours.loc[r.term, r.level] - r.estimate) / r.se for r in theirs.itertuples()])


def ratios_to_r():
    """Our objective over R's, for each larger problem."""
    ratios = []
    for row in pd.read_csv(Path(__file__).with_name("powell.csv")).itertuples():
        data, q = powell_problem(row.seed)
        assert np.isclose(data.y.sum(), row.checksum)
        x = np.column_stack([np.ones(len(data)), data.iloc[:, 2:]])
        res = cqreg.FixedCensoredQuantReg(data.y, x, right=data.limit).fit(q, cov_type="none")
        ratios.append(
            check_loss(data.y - np.minimum(x @ res.params, data.limit), q).sum() / row.objective
        )
    return np.array(ratios)


def small_problem(seed):
    rng = np.random.default_rng(seed)
    n, p = rng.integers(15, 45), rng.integers(2, 4)
    x = np.column_stack([np.ones(n), rng.normal(size=(n, p - 1))])
    latent = x.sum(axis=1) + rng.normal(size=n)
    if seed % 4 == 0:
        x, latent = np.round(x), np.round(latent, 1)
    low, high = np.quantile(latent, [rng.uniform(0.2, 0.4), rng.uniform(0.7, 0.85)])
    low, high = [(low, np.inf), (-np.inf, high), (low, high)][seed % 3]
    return x, np.clip(latent, low, high), low, high, rng.choice([0.35, 0.5, 0.65])


def lowest_objective(x, y, low, high, q):
    subsets = np.array(list(itertools.combinations(range(len(y)), x.shape[1])))
    subsets = subsets[np.abs(np.linalg.det(x[subsets])) > 1e-9]
    betas = np.linalg.solve(x[subsets], y[subsets][..., None])[..., 0]
    return check_loss(y - np.clip(betas @ x.T, low, high), q).sum(axis=1).min()


def small_ratios(search):
    """Our objective over the lowest, for 200 small problems, identified or not."""
    ratios = []
    for seed in range(200):
        x, y, low, high, q = problem = small_problem(seed)
        sample = cqreg.FixedCensoredQuantReg(y, x, left=low, right=high)._prepared.sample
        found = Powell(LinearPart(sample), q, search)(sample.weights, None)
        reached = check_loss(y - np.clip(found.fit, low, high), q).sum()
        ratios.append(reached / lowest_objective(*problem))
    return np.array(ratios)
