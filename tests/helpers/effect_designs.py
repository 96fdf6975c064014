"""Rotterdam's breast cancer patients, with a simulated therapy and outcome and a known truth."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from public_data import read
from scipy.special import expit

#: The terms that confound, and a form of them that is too coarse.
RIGHT = "decade + burden"
WRONG = "decade + I(burden > 2)"
YEARS = 5


class Design(NamedTuple):
    response: str = "Surv(np.log(time), status)"
    #: How strongly the nodes choose the therapy.
    selection: float = 0.9
    among: int | None = None
    sites: int = 0
    gain: float = 0.4


DESIGNS = {
    "right-censored": Design(),
    "competing risks": Design("Surv(np.log(time), status, cause=1)"),
    "delayed entry": Design("Surv(np.log(entry), np.log(time), status)"),
    "entry and causes": Design("Surv(np.log(entry), np.log(time), status, cause=1)"),
    "a known limit": Design("Censored(np.log(capped), right=np.log(8))"),
    "non-detects": Design("Surv(np.log(floored), detected, type='left')"),
    "uncensored": Design("np.log(latent)"),
    "the treated": Design(among=1),
    "poor overlap": Design(selection=2.2),
    "60 clusters": Design(sites=60),
}


@cache
def _patients():
    data = read("survival/rotterdam")
    return pd.DataFrame({"decade": data.age / 10 - 5.5, "burden": np.log1p(data.nodes)})


def _chances(design, rows):
    return expit(-0.5 + design.selection * (rows.burden - 0.8) + 0.3 * rows.decade)


def _centre(design, rows, therapy):
    return 2.7 - 0.7 * rows.burden - 0.2 * rows.decade + design.gain * therapy


def _share_of_cause(design):
    return 0.7 if "cause" in design.response else 1.0


def incidence(design, therapy, years=YEARS):
    rows = _patients()
    weights = _chances(design, rows) if design.among else None
    risks = expit((np.log(years) - _centre(design, rows, therapy)) / 0.6)
    return _share_of_cause(design) * np.average(risks, weights=weights)


def sample(rng, design, n):
    """Follow-up is shorter for the old and the treated."""
    is_late = "entry" in design.response
    rows = _patients().sample(n, replace=True, random_state=rng, ignore_index=True)
    ranks = rng.random((2, n))
    if design.sites:
        # A site shifts its patients' ranks, for therapy and for survival, and leaves them uniform.
        rows["site"] = rng.integers(design.sites, size=n)
        ranks = (0.7 * ranks + rng.random((2, design.sites))[:, rows.site]) % 1
    therapy = 1 * (ranks[0] < _chances(design, rows))
    centre = _centre(design, rows, therapy)
    entry = np.maximum(is_late * (rng.random(n) < 0.6) * rng.uniform(0, 4, n), 1e-4)
    # Each time is drawn given survival to its entry.
    rank = 1 - (1 - ranks[1]) * expit((centre - np.log(entry)) / 0.6)
    latent = np.exp(centre) * (rank / (1 - rank)) ** 0.6
    stop = entry + rng.exponential(14 * np.exp(-0.3 * rows.decade - 0.3 * therapy))
    cause = 1 + (rng.random(n) > _share_of_cause(design))
    floor = rng.uniform(1, 7, n)
    return rows.assign(
        therapy=therapy,
        latent=latent,
        entry=entry,
        time=np.minimum(latent, stop),
        status=cause * (latent <= stop),
        capped=np.minimum(latent, 8),
        floored=np.maximum(latent, floor),
        detected=latent >= floor,
    )


def trial(rng, n, uptake=0.55):
    """An offer that is random given age. Some take the therapy anyway, and they live less long."""
    rows = _patients().sample(n, replace=True, random_state=rng, ignore_index=True)
    offer = 1 * (rng.random(n) < expit(0.4 * rows.decade))
    kind = rng.choice(3, n, p=[uptake, 0.15, 0.85 - uptake])
    therapy = np.select([kind == 0, kind == 1], [offer, 1], 0)
    shifts = np.array([0, -0.8, 0.6])[kind]
    latent = np.exp(_centre(Design(), rows, therapy) + shifts + 0.6 * rng.logistic(size=n))
    stop = rng.exponential(14 * np.exp(-0.3 * rows.decade))
    return rows.assign(
        offer=offer, therapy=therapy, time=np.minimum(latent, stop), status=latent <= stop
    )
