"""Competing risks, with and without delayed entry."""

import numpy as np

from hard.outcomes import along, linear, ranks, real, study_follow_up, two_causes, with_status
from hard.scoring import BEYOND, HARD, ORDINARY, Trial, case

CAUSES = "competing risks"
RESPONSE = "Surv(y, status, cause=1) ~ "


def mgus(rng, quantile, level, incidence=0.5):
    """The old die sooner of the other cause."""
    data = real("survival/mgus2", rng, 1000, ["hgb"])
    data = data.assign(male=1 * (data.sex == "M"), decade=data.age / 10 - 7)
    share = incidence(data) if callable(incidence) else incidence
    times, causes = two_causes(rng, quantile(data), 4.2 - 0.4 * data.decade, level, share)
    return with_status(data, times, causes, study_follow_up(rng, data, "futime", "death"))


@case(CAUSES, ORDINARY)
def slopes_of_one_cause(rng):
    """mgus2: age hastens the other cause"""
    slopes = {"male": -0.3, "decade": -0.1}
    data = mgus(rng, lambda data: 3.9 + linear(data, slopes), 0.2)
    return Trial(RESPONSE + "male + decade", data, 0.2, slopes)


@case(CAUSES, ORDINARY)
def curve_of_one_cause(rng):
    """mgus2: a curve in haemoglobin"""

    def truth(hgb):
        return 3.7 + 0.4 * np.tanh((hgb - 13) / 2)

    data = mgus(rng, lambda data: truth(data.hgb), 0.2)
    return Trial(RESPONSE + "s(hgb)", data, 0.2, along("hgb", [11, 13, 15], truth))


@case(CAUSES, BEYOND)
def group_whose_incidence_ends(rng):
    """mgus2: men's incidence only just passes the level"""
    data = mgus(rng, lambda data: 3.9 + data.male, 0.2, lambda data: 0.5 - 0.29 * data.male)
    return Trial(RESPONSE + "male + decade", data, 0.2, {"male": 1})


def registry(rng, clusters=None):
    """A transplant registry's patients, who come over twelve years and are followed to one day."""
    data = real("mstate/ebmt2", rng, 2000)
    year = 4 * data.year.factorize(sort=True)[0] + rng.uniform(0, 4, len(data))
    data = data.assign(entered=year, depleted=1 * (data.tcd == "TCD"), centre=data.id % 60)
    places = ranks(rng, data, clusters)
    times, causes = two_causes(rng, 2.3 - 0.3 * data.depleted, 2.0, 0.15, 0.4, places)
    return with_status(data, times, causes, np.log(12 * (12.1 - year)))


@case(CAUSES, HARD)
def registry_with_a_closing_date(rng):
    """ebmt2: no trend by the date of entry, which sets the follow-up"""
    return Trial(
        RESPONSE + "entered + depleted", registry(rng), 0.15, {"entered": 0, "depleted": -0.3}
    )


@case(CAUSES, HARD)
def registry_of_sixty_centres(rng):
    """ebmt2: the same, with clustered errors"""
    clustered = {"cov_type": "cluster", "cov_kwds": {"groups": "centre"}}
    truth = {"entered": 0, "depleted": -0.3}
    return Trial(RESPONSE + "entered + depleted", registry(rng, "centre"), 0.15, truth, clustered)


@case(CAUSES, BEYOND)
def registry_with_a_censoring_model(rng):
    """ebmt2: the same by `peng-fine`, whose Cox model cannot hold"""
    return Trial(
        RESPONSE + "entered + depleted", registry(rng), 0.15, {"entered": 0}, {"censoring": "cox"}
    )


def on_the_age_scale(rng, slopes):
    """Ages less 45, on a logarithmic scale. Those who die before their entry are never seen."""
    data = real("survival/flchain", rng, 3000)
    data = data.assign(male=1 * (data.sex == "M"), born=data.sample_yr - data.age)
    data = data.assign(score=rng.normal(size=len(data)))
    years = data.age - 50 + rng.random(len(data))
    entry = np.log(np.maximum(years - 5, 1e-3))
    times, causes = two_causes(rng, 2.6 + linear(data, slopes), 3.2, 0.15)
    data = with_status(data.assign(entry=entry), times, causes, np.log(years + 12))
    return data[data.y > data.entry]


@case("competing risks, delayed entry", ORDINARY)
def one_cause_on_the_age_scale(rng):
    """flchain: sex, and a score that has nothing to do with the age at entry"""
    slopes = {"male": -0.3, "score": 0.15}
    data = on_the_age_scale(rng, slopes)
    return Trial("Surv(entry, y, status, cause=1) ~ male + score", data, 0.15, slopes)


@case("competing risks, delayed entry", BEYOND)
def one_cause_by_year_of_birth(rng):
    """flchain: a slope in the year of birth"""
    data = on_the_age_scale(rng, {"male": -0.3})
    return Trial("Surv(entry, y, status, cause=1) ~ male + born", data, 0.15, {"born": 0})
