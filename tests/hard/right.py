"""Right-censored and left-censored times."""

import numpy as np

from hard import outcomes as make
from hard.outcomes import along, linear, ranks, real, weibull_errors
from hard.scoring import BEYOND, HARD, ORDINARY, Trial, case

RIGHT, LEFT = "right-censored", "left-censored"


def cohort(rng, data, quantile, level, time, status, clusters=None, spread=0.7):
    times = quantile + spread * weibull_errors(ranks(rng, data, clusters), level)
    return make.censored(data, times, make.study_follow_up(rng, data, time, status))


def rotterdam(rng, rows=800):
    data = real("survival/rotterdam", rng, rows)
    return data.assign(log_nodes=np.log1p(data.nodes), decade=data.age / 10 - 5.5)


@case(RIGHT, ORDINARY)
def slopes_in_a_cohort(rng):
    """Rotterdam: four slopes, with a spread that differs by therapy"""
    data = rotterdam(rng)
    slopes = {"hormon": 0.3, "chemo": 0.2, "log_nodes": -0.4, "decade": -0.1}
    spread = 0.6 + 0.3 * data.chemo
    data = cohort(rng, data, 7.4 + linear(data, slopes), 0.25, "dtime", "death", spread=spread)
    return Trial("Surv(y, event) ~ hormon + chemo + log_nodes + decade", data, 0.25, slopes)


@case(RIGHT, ORDINARY)
def small_trial(rng):
    """veteran: a median on 137 rows"""
    data = real("survival/veteran")
    slopes = {"trt": 0.2, "karno": 0.03}
    data = cohort(rng, data, 1.5 + linear(data, slopes), 0.5, "time", "status")
    return Trial("Surv(y, event) ~ trt + karno + diagtime", data, 0.5, slopes | {"diagtime": 0})


@case(RIGHT, ORDINARY)
def spline_of_age(rng):
    """Rotterdam: a fixed spline for a parabola in age"""
    data = rotterdam(rng)

    def truth(decade):
        return 7.2 - 0.12 * decade**2

    data = cohort(rng, data, truth(data.decade), 0.25, "dtime", "death")
    rows = along("decade", [-1.5, 0, 1.5], truth)
    return Trial("Surv(y, event) ~ bs(decade, df=4)", data, 0.25, rows)


@case(RIGHT, ORDINARY)
def curve_of_a_skewed_marker(rng):
    """Rotterdam: a curve that saturates in the progesterone receptor"""
    data = rotterdam(rng)

    def truth(pgr):
        return 6.5 + 0.8 * pgr / (pgr + 50)

    data = cohort(rng, data, truth(data.pgr) + 0.3 * data.hormon, 0.25, "dtime", "death")
    rows = along("pgr", [0, 20, 100, 400], truth, hormon=0)
    return Trial("Surv(y, event) ~ hormon + s(pgr)", data, 0.25, rows)


@case(RIGHT, ORDINARY)
def faint_wave(rng):
    """Rotterdam: a wave in age that is faint enough to be smoothed away"""
    data = rotterdam(rng, 500)

    def truth(age):
        return 6.9 + 0.2 * np.sin((age - 40) / 6)

    data = cohort(rng, data, truth(data.age), 0.4, "dtime", "death")
    return Trial(
        "Surv(y, event) ~ s(age)", data, 0.4, along("age", [35, 45, 50, 55, 65, 70], truth)
    )


@case(RIGHT, ORDINARY)
def pairs_of_eyes(rng):
    """retinopathy: two eyes to a patient, with clustered errors"""
    data = real("survival/retinopathy")
    slopes = {"trt": 0.6, "risk": -0.15, "age": 0}
    data = cohort(rng, data, 3.8 + linear(data, slopes), 0.25, "futime", "status", "id")
    clustered = {"cov_type": "cluster", "cov_kwds": {"groups": "id"}}
    return Trial("Surv(y, event) ~ trt + risk + age", data, 0.25, slopes, clustered)


@case(RIGHT, HARD)
def eighteen_hospitals(rng):
    """lung: 18 hospitals of unequal size, with clustered errors"""
    data = real("survival/cancer", complete=["inst"]).eval("status = status - 1")
    data = data.assign(teaching=data.inst % 2)
    slopes = {"sex": 0.4, "teaching": 0}
    data = cohort(rng, data, 4.7 + linear(data, slopes), 0.5, "time", "status", "inst")
    clustered = {"cov_type": "cluster", "cov_kwds": {"groups": "inst"}}
    return Trial("Surv(y, event) ~ sex + teaching", data, 0.5, slopes, clustered)


@case(RIGHT, HARD)
def closing_date(rng):
    """myeloma: follow-up ends on one day, so it is set by the year of entry"""
    data = real("survival/myeloma", rng, 1500)
    data = data.assign(decade=data.year / 10 - 8)
    times = 1 + 0.2 * data.decade + weibull_errors(ranks(rng, data), 0.5)
    data = make.censored(data, times, np.log(97.1 - data.year - rng.random(len(data))))
    return Trial("Surv(y, event) ~ decade", data, 0.5, {"decade": 0.2})


@case(RIGHT, BEYOND)
def curve_into_the_last_years(rng):
    """myeloma: a median that lengthens in the years with the least follow-up"""
    data = real("survival/myeloma", rng, 1500)

    def truth(year):
        return 1 + 0.02 * np.maximum(year - 88, 0) ** 2

    times = truth(data.year) + weibull_errors(ranks(rng, data), 0.5)
    data = make.censored(data, times, np.log(97.1 - data.year - rng.random(len(data))))
    return Trial("Surv(y, event) ~ s(year)", data, 0.5, along("year", [94, 95, 96], truth))


@case(RIGHT, BEYOND)
def bend_past_follow_up(rng):
    """flchain: a straight line in age, where the young outlive the study and the truth bends"""
    data = real("survival/flchain", rng, 1500)

    def truth(age):
        return 8.3 - 0.08 * (np.maximum(age, 62) - 70)

    data = cohort(rng, data, truth(data.age), 0.25, "futime", "death")
    return Trial("Surv(y, event) ~ age", data, 0.25, along("age", [50, 54], truth))


@case(RIGHT, BEYOND)
def small_group_at_a_low_level(rng):
    """pbc: the tenth percentile of the 20 patients with oedema"""
    data = real("survival/pbc").eval("swollen = 1 * (edema == 1)")
    data = cohort(rng, data, 6.5 - data.swollen - 0.02 * (data.age - 50), 0.1, "time", "status")
    return Trial("Surv(y, event) ~ swollen + age", data, 0.1, {"swollen": -1})


@case(RIGHT, HARD)
def small_group_at_the_median(rng):
    """pbc: the median of those 20 patients"""
    data = real("survival/pbc").eval("swollen = 1 * (edema == 1)")
    data = cohort(rng, data, 7.3 - data.swollen - 0.02 * (data.age - 50), 0.5, "time", "status")
    return Trial("Surv(y, event) ~ swollen + age", data, 0.5, {"swollen": -1})


@case(RIGHT, BEYOND)
def group_that_outlives_the_study(rng):
    """colon: one arm's median lies just past follow-up"""
    data = real("survival/colon").query("etype == 2").reset_index()
    data = data.assign(treated=1 * (data.rx == "Lev+5FU"))
    data = cohort(rng, data, 7.1 + 1.1 * data.treated, 0.5, "time", "status")
    return Trial("Surv(y, event) ~ treated + age", data, 0.5, {"treated": 1.1})


@case(RIGHT, BEYOND)
def many_terms_in_a_tail(rng):
    """veteran: seven slopes at the level 0.05"""
    data = real("survival/veteran")
    data = cohort(rng, data, 0.03 * data.karno, 0.05, "time", "status")
    formula = "Surv(y, event) ~ trt + celltype + karno + age + prior"
    return Trial(formula, data, 0.05, {"trt": 0, "karno": 0.03, "celltype[T.large]": 0})


@case(RIGHT, BEYOND)
def wrong_censoring_model(rng):
    """nafld1: `adapted` with a Cox model, where the spread of follow-up differs by sex"""
    data = real("survival/nafld1", rng, 4000)
    times = 7.7 - 0.3 * data.male + 0.7 * weibull_errors(ranks(rng, data), 0.5)
    follow_up = 8 + np.where(data.male, 0.3, 1.5) * rng.normal(size=len(data))
    data = make.censored(data, times, follow_up)
    return Trial("Surv(y, event) ~ male + age", data, 0.5, {"male": -0.3}, {"method": "adapted"})


def non_detects(rng, data, quantile, level, limits):
    values = quantile + 0.8 * make.normal_errors(ranks(rng, data), level)
    limit = rng.choice(limits, len(data))
    return data.assign(y=np.maximum(values, limit), detected=values > limit)


@case(LEFT, ORDINARY)
def slopes_above_three_limits(rng):
    """airquality: three laboratories' limits hide a quarter of the values"""
    data = real("datasets/airquality")
    slopes = {"Temp": 0.04, "Wind": -0.06}
    data = non_detects(rng, data, linear(data, slopes) - 2.1, 0.6, [-1.2, -0.6, -0.2])
    return Trial("Surv(y, detected, type='left') ~ Temp + Wind", data, 0.6, slopes)


@case(LEFT, ORDINARY)
def curve_above_three_limits(rng):
    """quakes: a curve in depth"""
    data = real("datasets/quakes", rng, 500)

    def truth(depth):
        return 0.6 * np.exp(-depth / 250) + 0.3

    data = non_detects(rng, data, truth(data.depth), 0.6, [-1.2, -0.6, -0.2])
    rows = along("depth", [60, 200, 550], truth)
    return Trial("Surv(y, detected, type='left') ~ s(depth)", data, 0.6, rows)


@case(LEFT, BEYOND)
def curve_below_detection(rng):
    """quakes: the curve falls below every limit at great depth"""
    data = real("datasets/quakes", rng, 500)

    def truth(depth):
        return 1 - (depth / 380) ** 2

    data = non_detects(rng, data, truth(data.depth), 0.5, [-0.4, 0, 0.2])
    rows = along("depth", [540, 600, 650], truth)
    return Trial("Surv(y, detected, type='left') ~ s(depth)", data, 0.5, rows)
