"""Delayed entry, on the age scale."""

import numpy as np

from hard.outcomes import ages_at_death, along, followed_from, linear, real
from hard.scoring import BEYOND, HARD, ORDINARY, Trial, case

ENTRY = "delayed entry"
FROM_55 = "Surv(entry, exit, event, start=55) ~ "


def residents(rng, rows=1500):
    """Olmsted County residents, who enter at their age when their blood was assayed."""
    data = real("survival/flchain", rng, rows)
    return data.assign(
        entry=data.age + rng.random(rows),
        male=1 * (data.sex == "M"),
        born=data.sample_yr - data.age,
        marker=np.log(data.kappa.clip(0.1)),
        score=rng.normal(size=rows),
    )


def followed(rng, data, years_left, level, years=12):
    ages = ages_at_death(rng, data.entry, 55, years_left, level)
    return followed_from(data, data.entry, ages, years)


@case(ENTRY, ORDINARY)
def slopes_on_the_age_scale(rng):
    """flchain: sex, and a score that has nothing to do with the age at entry"""
    data = residents(rng)
    slopes = {"male": -3, "score": 1.5}
    data = followed(rng, data, 20 + linear(data, slopes), 0.25)
    return Trial(FROM_55 + "male + score", data, 0.25, slopes)


@case(ENTRY, ORDINARY)
def marker_that_rises_with_age(rng):
    """flchain: a marker that is somewhat higher in those who enter old"""
    data = residents(rng)
    slopes = {"male": -3, "marker": -3}
    data = followed(rng, data, 21 + linear(data, slopes), 0.25)
    return Trial(FROM_55 + "male + marker", data, 0.25, slopes)


@case(ENTRY, ORDINARY)
def curve_on_the_age_scale(rng):
    """flchain: a curve in that score"""
    data = residents(rng)

    def truth(score):
        return 74 + 3 * np.tanh(score)

    data = followed(rng, data, truth(data.score) - 55, 0.25)
    return Trial(FROM_55 + "s(score)", data, 0.25, along("score", [-1, 0, 1], truth))


@case(ENTRY, ORDINARY)
def referred_late(rng):
    """myeloma: a third of the patients are referred some time after their diagnosis"""
    data = real("survival/myeloma", rng, 1000)
    data = data.assign(decade=data.year / 10 - 8, entry=data.entry / 365.25)
    times = ages_at_death(rng, data.entry, 0, 2.5 + 0.3 * data.decade, 0.5, shape=1)
    data = followed_from(data, data.entry, times, rng.uniform(2, 15, len(data)))
    return Trial("Surv(entry, exit, event) ~ decade", data, 0.5, {"decade": 0.3})


@case(ENTRY, HARD)
def retirement_home(rng):
    """Channing House: 97 men, given survival to 72"""
    data = real("boot/channing")
    data = data.assign(entry=data.entry / 12, male=1 * (data.sex == "Male"))
    ages = ages_at_death(rng, data.entry, 72, 13 - 2 * data.male, 0.5, shape=2)
    data = followed_from(data, data.entry, ages, rng.uniform(3, 11, len(data)))
    return Trial("Surv(entry, exit, event, start=72) ~ male", data, 0.5, {"male": -2})


@case(ENTRY, BEYOND)
def tiny_early_risk_sets(rng):
    """Channing House: from the first entry on, when hardly anyone is at risk"""
    data = real("boot/channing")
    data = data.assign(entry=data.entry / 12, male=1 * (data.sex == "Male"))
    ages = ages_at_death(rng, data.entry, data.entry.min(), 18 - 2 * data.male, 0.5, shape=1.5)
    data = followed_from(data, data.entry, ages, rng.uniform(3, 11, len(data)))
    return Trial("Surv(entry, exit, event) ~ male", data, 0.5, {"male": -2})


@case(ENTRY, BEYOND)
def year_of_birth(rng):
    """flchain: a slope in the year of birth, which all but sets the age at entry"""
    data = followed(rng, residents(rng), 20, 0.25)
    return Trial(FROM_55 + "male + born", data, 0.25, {"born": 0})


@case(ENTRY, BEYOND)
def curve_in_the_year_of_birth(rng):
    """flchain: the same as a curve"""
    data = followed(rng, residents(rng), 12, 0.1)
    rows = along("born", [1915, 1925, 1935], lambda born: 67 + 0 * born)
    return Trial(FROM_55 + "s(born)", data, 0.1, rows)


@case(ENTRY, BEYOND)
def group_that_enters_old(rng):
    """flchain: a diagnosis that only those over 70 have at entry"""
    data = residents(rng)
    data = data.assign(diagnosed=1 * ((data.entry > 70) & (data.score > 0)))
    data = followed(rng, data, 20, 0.25)
    return Trial(FROM_55 + "diagnosed + male", data, 0.25, {"diagnosed": 0})


@case(ENTRY, BEYOND)
def two_terms_that_add_up_to_the_entry(rng):
    """flchain: the age at onset and the years since, neither of which alone tracks the entry"""
    data = residents(rng)
    onset = data.entry / 2 + rng.uniform(-22, 22, len(data))
    data = followed(rng, data.assign(onset=onset, years=data.entry - onset), 20, 0.25)
    return Trial(FROM_55 + "onset + years", data, 0.25, {"onset": 0, "years": 0})


@case(ENTRY, BEYOND)
def line_below_the_start(rng):
    """flchain: a straight line in a marker whose true effect is a ratio of the years left"""
    data = residents(rng)

    def truth(score):
        return 55 + 4 * np.exp(-score)

    data = followed(rng, data, truth(data.score) - 55, 0.1)
    return Trial(FROM_55 + "score", data, 0.1, along("score", [2, 2.5], truth))
