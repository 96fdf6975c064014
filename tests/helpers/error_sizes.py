"""Reported standard errors beside the spread of the estimates over resamples of real data.

Coverage cannot see an error that is too large. Here each data set is resampled from outside the
package, each resample is fitted without errors, and the errors are divided by that spread.
"""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from public_data import CAUSES, COHORTS, PILED, bcdeter, channing, myeloma, read
from scipy.special import ndtri

import cqreg


class Case(NamedTuple):
    outcome: str
    data: Callable[[], pd.DataFrame]
    formula: str
    level: float
    #: A variable to standardise, and a time in the outcome's own units.
    variable: str | None = None
    time: float | None = None
    clusters: str | None = None
    #: Whether to ask for the time that remains to some rows, from half of `time` on.
    has_remaining_life: bool = False
    #: The groups of a decomposition, which is then all that is asked.
    by: str | None = None
    #: Of a censoring model, for the `augmented` method.
    censoring: str | None = None
    #: For the compliers' curves, which are then all that is asked.
    instrument: str | None = None

    @property
    def curves(self) -> str | None:
        smooth = self.formula.partition(" s(")[2].partition(")")[0]
        return None if not smooth else "surfaces" if "," in smooth else "curves"


def _right(name, level, variable, time, terms=None, **more):
    cohort = COHORTS[name]
    formula = f"Surv(np.log({cohort.time}), event) ~ {terms or cohort.terms}"
    return Case("right-censored", lambda: cohort.data, formula, level, variable, time, **more)


def _causes(name, variable, time):
    data, formula, level = CAUSES[name]
    return Case("competing risks", data, formula, level, variable, time)


def _piled(name, level, variable, value):
    piled = PILED[name]
    # The margins would warn of this column, and any warning excuses a wrong error.
    formula = piled.formula.replace("expersq", "I(exper**2)")
    return Case("known limits", lambda: piled.data, formula, level, variable, value)


def _plain(source, formula, level, *more, **named):
    return Case("uncensored", lambda: read(source), formula, level, *more, **named)


def _copper():
    """Urine copper, with the lowest quarter put below one of two limits of detection."""
    data = read("survival/pbc").dropna(subset="copper")
    limit = np.where(data.id % 2, 30, 50)
    return data.assign(copper=np.maximum(data.copper, limit), seen=data.copper >= limit)


def _on_age_scale():
    data = read("survival/mgus2").dropna(subset="hgb")
    return data.assign(exit=data.age + data.futime / 12, status=data.death * (1 + data.pstat))


def _nafld_by_age():
    data = read("survival/nafld1").dropna(subset="bmi")
    return data.assign(exit=data.age + data.futime / 365.25)


def _prostate():
    return read("asaur/prostateSurvival").query("survTime > 0").sample(4000, random_state=0)


def _savers():
    return (
        read("wooldridge/401ksubs")
        .sample(3000, random_state=0)
        .eval("assets = nettfa * (nettfa > 0)")
    )


def _myeloma():
    return myeloma().eval("late = decade > 0").query("exit > entry")


_LEFT = "Surv(np.log(copper), seen, type='left') ~ sex + age + albumin"
_ENTRY = "Surv(entry, exit, death) ~ late + I(decade % 1)"
_VISITS = 'Surv(lower, upper, type="interval") ~ C(treat)'
_DIABETES = 'Surv(left, right, type="interval") ~ gender'
_WAGES = "np.log(wage) ~ education + experience + gender + union"
_PANEL = "lwage ~ union + married + exper + educ"

# fmt: off
CASES = {
    "lung": _right("lung", 0.5, "sex", 300, has_remaining_life=True),
    "veteran": _right("veteran", 0.5, "trt", 90),
    "pbc": _right("pbc", 0.25, "sex", 1500, "age + sex + np.log(bili) + albumin"),
    "colon": _right("colon", 0.25, "rx", 1000, "rx + sex + age + nodes", has_remaining_life=True),
    "nwtco": _right("nwtco", 0.05, "histol", 1826),
    "melanoma": _right("melanoma", 0.1, "ulcer", 1826),
    "ACTG175": _right("ACTG175", 0.1, "arms", 800),
    "rossi": _right("rossi", 0.1, "fin", 40, "fin + age + prio"),
    "uis": _right("uis", 0.5, "TREAT", 200, has_remaining_life=True),
    "bfeed, whole weeks": _right("bfeed", 0.5, "smoke", 12),
    "recid, whole months": _right("recid", 0.2, "workprg", 24),
    "retinopathy, by patient": _right("retinopathy", 0.2, "trt", 36, clusters="id"),
    "mgus2, a curve": _right("mgus2", 0.5, "sex", 60, "sex + s(age)"),
    "kidtran, a curve": _right("kidtran", 0.05, "gender", 1000, "gender + s(age)"),
    "std, a curve": _right("std", 0.25, "race", 300, "race + s(age)"),
    "ACTG175, a surface": _right("ACTG175", 0.1, None, None, "s(cd40, cd420)"),
    "mgus2, progression": _causes("mgus2, progression", "male", 120),
    "mgus2, death": _causes("mgus2, death", "male", 60),
    "ebmt2, relapse": _causes("ebmt2, relapse", "tcd", 24),
    "transplant": _causes("transplant", "sex", 200),
    "myeloma": Case("delayed entry", _myeloma, _ENTRY, 0.5, "late", 2),
    "channing": Case("delayed entry", channing, "Surv(entry, exit, cens, start=72) ~ sex", 0.5,
        "sex", 84),
    "mgus2, by age": Case("entry and competing risks", _on_age_scale,
        "Surv(age, exit, status, cause=1, start=70) ~ sex + hgb", 0.3, "sex", 76),
    "nafld1, by age": Case("delayed entry", _nafld_by_age,
        "Surv(age, exit, status, start=50) ~ male + bmi", 0.25, "male", 75),
    "prostate, whole months": Case("competing risks", _prostate,
        "Surv(np.log(survTime), status, cause=2) ~ grade + stage + ageGroup", 0.1, "grade", 48),
    "gbsg, augmented": _right("gbsg", 0.25, None, None, "hormon + age + nodes", censoring="cox"),
    "401ksubs": Case("known limits", _savers, "Censored(assets, left=0) ~ p401k + inc + age", 0.5,
        "p401k", 10, instrument="e401k"),
    "pbc, non-detects": Case("left-censored", _copper, _LEFT, 0.5, "sex", 70),
    "bcdeter": Case("intervals", bcdeter, _VISITS, 0.3, "treat", 20),
    "diabetes": Case("intervals", lambda: read("lifelines/interval_diabetes"), _DIABETES, 0.5,
        "gender", 15),
    "mroz": _piled("mroz", 0.6, None, 1000),
    "fringe": _piled("fringe", 0.5, "male", 500),
    "medical": _piled("medical", 0.25, "sex", 30),
    "cps91": _piled("cps91", 0.5, "black", 20),
    "CPS1985": _plain("AER/CPS1985", _WAGES, 0.5, "gender", 8),
    "wagepan, by person": _plain("wooldridge/wagepan", _PANEL, 0.5, "union", 1.6, clusters="nr"),
    "bwght, a curve": _plain("wooldridge/bwght2", "bwght ~ male + s(mage)", 0.1, "male", 3000),
    "computers, a surface": _plain("Ecdat/Computers", "np.log(price) ~ s(hd, trend)", 0.5),
    "cps78_85, by year": _plain("wooldridge/cps78_85", "lwage ~ educ + exper + union", 0.5,
        by="y85"),
    "colon, by nodes": _right("colon", 0.25, None, None, "age + sex + rx", by="node4"),
}
# fmt: on


def _resample(case, frame, rng):
    """Curves take half of the rows without replacement, whose spread is that of the whole sample.

    Copies of a row would make their bandwidths too narrow.
    """
    if case.curves:
        return frame.sample(frac=0.5, random_state=rng)
    if case.clusters is None:
        return frame.sample(frac=1, replace=True, random_state=rng, ignore_index=True)
    members = list(frame.groupby(case.clusters).indices.values())
    return frame.iloc[
        np.concatenate([members[at] for at in rng.integers(len(members), size=len(members))])
    ]


def _pair(estimates, errors):
    return np.array([np.ravel(estimates), np.ravel(errors)], float)


def _of(*frames):
    table = pd.concat(frames)
    return _pair(table.estimate, table.se)


def _of_populations(case, adjusted):
    return _of(
        adjusted.survival(case.time),
        adjusted.restricted_mean(case.time),
        adjusted.quantile(case.level),
        *([adjusted.survival(case.time, "difference")] if case.variable else []),
    )


def answers(case, frame, rows, has_errors):
    """By the kind of quantity: its estimates, and their errors."""
    keywords = {"cov_type": "perturb" if has_errors else "none", "progress": False}
    if has_errors and case.clusters:
        keywords |= {"cov_type": "cluster", "cov_kwds": {"groups": case.clusters}}
    if case.by:
        gap = cqreg.decompose(
            case.formula, frame, case.by, [case.level / 2, case.level], **keywords
        )
        return {
            "decompositions": _of(gap.total, gap.composition, gap.structure),
            "decompositions by term": _of(gap.by_term.drop("remainder")),
        }
    if case.censoring:
        keywords["censoring"] = case.censoring
    res = cqreg.crq(case.formula, frame).fit(case.level, **keywords)
    if case.instrument:
        compliers = res.standardize(case.variable, instrument=case.instrument)
        return {"compliers": _of_populations(case, compliers)}
    prediction = res.get_prediction(rows)
    found = {case.curves or "predictions": _pair(prediction.predicted_mean, prediction.se_mean)}
    if len(res.params) > 1:
        margins = res.get_margeff()
        slopes = res.params.index[1:]
        found["coefficients"] = _pair(res.params[slopes], res.bse[slopes])
        found["margins"] = _pair(margins.margeff, margins.margeff_se)
    if case.time is None:
        return found
    found["patients' survival"] = _of(res.get_survival(rows, case.time))
    if case.has_remaining_life:
        half = case.time / 2
        found["remaining life"] = _of(res.get_survival(rows, half, conditional_after=half))
    found["populations"] = _of_populations(case, res.standardize(case.variable))
    if case.variable and case.outcome != "intervals":
        robust = res.standardize(case.variable, method="doubly-robust")
        found["doubly robust"] = _of_populations(case, robust)
    return found


def _prepared(case):
    frame = case.data().reset_index(drop=True)
    used = cqreg.crq(case.formula, frame)._prepared.used
    return frame[used], frame[used].sample(5, random_state=0)


def _spread(estimates):
    """A standard deviation from the slope of the central 90% of a normal quantile plot.

    Estimates that jump between a few values have no such slope, and get the plain one.
    """
    known = estimates[np.isfinite(estimates)]
    if len(known) < 0.8 * len(estimates):
        return np.nan
    if np.unique(known.round(6), return_counts=True)[1].max() > 0.2 * len(known):
        return known.std(ddof=1)
    shares = np.linspace(0.05, 0.95, 19)
    return np.quantile(known, shares) @ ndtri(shares) / (ndtri(shares) @ ndtri(shares))


def spreads(case, resamples):
    """By the kind of quantity, the estimates' spreads over the resamples."""
    frame, rows = _prepared(case)
    found = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for seed in range(resamples):
            try:
                resample = _resample(case, frame, np.random.default_rng(seed))
                found.append(answers(case, resample, rows, has_errors=False))
            except (cqreg.NotIdentifiedError, cqreg.ConvergenceError, cqreg.DataError):
                continue  # as when a rare category is not drawn
    return {
        kind: np.apply_along_axis(
            _spread,
            0,
            [each[kind][0] for each in found if each[kind].shape == found[0][kind].shape],
        )
        for kind in found[0]
    }


def errors(case):
    """By the kind of quantity, the reported errors; and whether anything was warned of."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = answers(case, *_prepared(case), has_errors=True)
    return {kind: pair[1] + 0 * pair[0] for kind, pair in found.items()}, bool(caught)


def ratios(reported, true):
    """Where both are known. An estimate that no resample moves has no ratio."""
    found = {}
    for kind, each in reported.items():
        is_known = np.isfinite(each) & (true[kind] > 1e-8)
        found[kind] = each[is_known] / true[kind][is_known]
    return found
