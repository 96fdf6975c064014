"""Known limits, and responses without any censoring."""

import numpy as np

from hard.outcomes import along, linear, normal_errors, ranks, real
from hard.scoring import BEYOND, HARD, ORDINARY, Trial, case

LIMITS, UNCENSORED = "known limits", "uncensored"
WAGE_SLOPES = {"education": 0.08, "experience": 0.015, "part_time": -0.8}


def wages(rng, rows, level, bend=None):
    data = real("AER/CPS1988", rng, rows)
    data = data.assign(part_time=1 * (data.parttime == "yes"))
    quantile = 5 + linear(data, WAGE_SLOPES) + (0 if bend is None else bend(data.experience))
    spread = 0.45 + 0.2 * data.part_time
    return data.assign(y=quantile + spread * normal_errors(ranks(rng, data), level))


@case(LIMITS, ORDINARY)
def top_coded_wages(rng):
    """CPS1988: a sixth of the wages are capped"""
    data = wages(rng, 600, 0.5).eval("y = y.clip(upper=6.85)")
    return Trial(
        "Censored(y, right=6.85) ~ education + experience + part_time", data, 0.5, WAGE_SLOPES
    )


def wives(rng, intercept, level):
    data = real("AER/PSID1976")
    slopes = {"education": 80, "experience": 45, "youngkids": -600}
    latent = intercept + linear(data, slopes) + 900 * normal_errors(ranks(rng, data), level)
    return data.assign(y=np.maximum(latent, 0)), slopes


@case(LIMITS, ORDINARY)
def hours_of_work(rng):
    """PSID1976: two fifths of the wives work no hours"""
    data, slopes = wives(rng, -500, 0.75)
    return Trial("Censored(y, left=0) ~ education + experience + youngkids", data, 0.75, slopes)


@case(LIMITS, BEYOND)
def hours_at_a_low_level(rng):
    """PSID1976: the lower quartile is zero for nearly all"""
    data, slopes = wives(rng, -2000, 0.25)
    return Trial("Censored(y, left=0) ~ education + experience + youngkids", data, 0.25, slopes)


@case(LIMITS, HARD)
def curve_under_a_cap(rng):
    """CPS1988: a curve in experience, with capped wages"""

    def truth(experience):
        return 5.96 + 0.015 * experience + bend(experience)

    def bend(experience):
        return -(((experience - 25) / 40) ** 2)

    data = wages(rng, 500, 0.5, bend).eval("y = y.clip(upper=6.85)")
    rows = along("experience", [5, 20, 35], truth, education=12, part_time=0)
    return Trial("Censored(y, right=6.85) ~ education + part_time + s(experience)", data, 0.5, rows)


def panel(rng, people, years, level):
    data = real("AER/PSID7682").query(f"id <= {people} and year < {1976 + years}")
    data = data.assign(long_year=1 * (data.weeks >= 48))
    effects = np.log(data.wage).groupby(data.id).transform("mean")
    errors = normal_errors(ranks(rng, data), 0.5) * (0.15 + 0.1 * data.long_year)
    slope = 0.05 + 0.1 * normal_errors(level, 0.5)
    return data.assign(y=effects + 0.05 * data.long_year + errors), {"long_year": slope}


BY_PERSON = {"cov_type": "cluster", "cov_kwds": {"groups": "id"}}


@case(LIMITS, BEYOND)
def capped_short_panel(rng):
    """PSID7682: fixed effects for three years of capped wages"""
    data, truth = panel(rng, 30, 3, 0.75)
    data = data.eval("y = y.clip(upper=6.9)")
    return Trial("Censored(y, right=6.9) ~ C(id) + long_year", data, 0.75, truth, BY_PERSON)


@case(UNCENSORED, ORDINARY)
def upper_decile_of_wages(rng):
    """CPS1988: the level 0.9 of 1,000 wages"""
    return Trial("y ~ education + experience + part_time", wages(rng, 1000, 0.9), 0.9, WAGE_SLOPES)


@case(UNCENSORED, BEYOND)
def top_percentile_of_wages(rng):
    """CPS1988: the level 0.99 of 400 wages"""
    return Trial("y ~ education + experience + part_time", wages(rng, 400, 0.99), 0.99, WAGE_SLOPES)


@case(UNCENSORED, BEYOND)
def curve_in_the_far_tail(rng):
    """CPS1988: a curve at the level 0.98 of 300 wages"""
    rows = along("experience", [2, 20, 45], lambda x: 5.96 + 0.015 * x, education=12, part_time=0)
    return Trial("y ~ education + part_time + s(experience)", wages(rng, 300, 0.98), 0.98, rows)


@case(UNCENSORED, ORDINARY)
def fixed_effects_at_the_median(rng):
    """PSID7682: 50 people for seven years, with clustered errors"""
    data, truth = panel(rng, 50, 7, 0.5)
    return Trial("y ~ C(id) + long_year", data, 0.5, truth, BY_PERSON)


@case(UNCENSORED, BEYOND)
def fixed_effects_in_a_tail(rng):
    """PSID7682: the same at the level 0.85"""
    data, truth = panel(rng, 50, 7, 0.85)
    return Trial("y ~ C(id) + long_year", data, 0.85, truth, BY_PERSON)
