"""Events that are seen at visits only."""

from functools import cache

import numpy as np

from hard.outcomes import along, between_visits, linear, ranks, real, weibull_errors
from hard.scoring import BEYOND, HARD, ORDINARY, Trial, case

INTERVALS = "intervals"
RESPONSE = "Surv(lower, upper, type='interval') ~ "


@cache
def clinic():
    """The patients of the Mayo Clinic's PBC trial who came back, and their visits in years."""
    visits = real("survival/pbcseq").query("day > 0")
    visits = visits.assign(number=visits.groupby("id").cumcount())
    days = visits.pivot(index="id", columns="number", values="day").fillna(np.inf)
    patients = visits.groupby("id").first().reset_index()
    return patients.assign(log_bili=np.log(patients.bili)), days.to_numpy() / 365.25


def at_the_clinic(rng, quantile, level):
    patients, visits = clinic()
    times = quantile + 0.6 * weibull_errors(ranks(rng, patients), level)
    return between_visits(patients, times, np.log(visits[rng.permutation(len(visits))]))


@case(INTERVALS, ORDINARY)
def slopes_from_clinic_visits(rng):
    """pbcseq: the trial's own visits, about yearly"""
    slopes = {"trt": 0.3, "log_bili": -0.25}
    data = at_the_clinic(rng, 1.1 + linear(clinic()[0], slopes), 0.4)
    return Trial(RESPONSE + "trt + log_bili", data, 0.4, slopes)


@case(INTERVALS, HARD)
def curve_from_clinic_visits(rng):
    """pbcseq: a curve in age"""

    def truth(age):
        return 1.2 - 0.3 * np.tanh((age - 50) / 10)

    data = at_the_clinic(rng, truth(clinic()[0].age), 0.4)
    return Trial(RESPONSE + "s(age)", data, 0.4, along("age", [40, 50, 60], truth))


def survey(rng, quantile, level):
    """One interview each, at the person's real age."""
    data = real("survival/nafld1", rng, 800, ["bmi"])
    onsets = quantile(data) + 9 * weibull_errors(ranks(rng, data), level)
    ages = (data.age + rng.random(len(data))).to_numpy()
    return between_visits(data, onsets, ages[:, None])


@case(INTERVALS, ORDINARY)
def current_status(rng):
    """nafld1: one interview each tells whether the onset has come"""
    slopes = {"male": -4, "bmi": -0.3}
    data = survey(rng, lambda data: 65 + linear(data, slopes), 0.5)
    return Trial(RESPONSE + "male + bmi", data, 0.5, slopes)


@case(INTERVALS, BEYOND)
def onset_before_any_interview(rng):
    """nafld1: the tenth percentile lies before the youngest person's age"""
    data = survey(rng, lambda data: 14 + 3 * data.male, 0.1)
    return Trial(RESPONSE + "male + bmi", data, 0.1, {"male": 3})


def on_schedule(rng, step, level, jitter=0.0, rows=1500):
    """Days in hospital, with a long right tail, looked up at every `step` days."""
    data = real("COUNT/azpro", rng, rows)
    typical = 3 + 5 * data.procedure + 1.5 * data.admit
    days = typical * np.exp(0.45 * weibull_errors(1 - ranks(rng, data), 1 - level) * -1)
    visits = np.arange(0, 200, step) + jitter * rng.uniform(-1, 1, (rows, 1))
    return between_visits(data, days, visits)


@case(INTERVALS, ORDINARY)
def whole_days(rng):
    """azpro: stays that are known to half a day"""
    truth = {"procedure": 5, "admit": 1.5}
    return Trial(
        RESPONSE + "procedure + admit + sex", on_schedule(rng, 0.5, 0.5, rows=500), 0.5, truth
    )


@case(INTERVALS, BEYOND)
def shared_visits(rng):
    """azpro: everyone is looked up on the same days, six apart"""
    truth = {"procedure": 5, "admit": 1.5}
    return Trial(RESPONSE + "procedure + admit + sex", on_schedule(rng, 6, 0.5), 0.5, truth)


@case(INTERVALS, BEYOND)
def nearly_shared_visits(rng):
    """azpro: the same, give or take half a day, for two groups"""
    data = on_schedule(rng, 6, 0.25, jitter=0.5, rows=3000).query("admit == 1")
    return Trial(RESPONSE + "procedure", data, 0.25, {"procedure": 5})


@case(INTERVALS, BEYOND)
def visits_three_days_apart(rng):
    """azpro: a spacing at which the interpolation only begins to matter"""
    truth = {"procedure": 5, "admit": 1.5}
    return Trial(RESPONSE + "procedure + admit + sex", on_schedule(rng, 3, 0.5), 0.5, truth)
