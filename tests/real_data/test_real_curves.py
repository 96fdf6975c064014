"""The default curve on skewed, heaped and thin covariates."""

import numpy as np
import pytest
from public_data import COHORTS, CURVES, read
from shapes import bandwidth_changes

import cqreg

pytestmark = pytest.mark.filterwarnings("ignore::cqreg.IdentificationWarning")


def fit(name, level=None, n_boot=100):
    curve = CURVES[name]
    return cqreg.crq(curve.formula, curve.cohort.data).fit(level or curve.level, n_boot=n_boot)


def stretches(estimate):
    return int(np.diff(estimate.notna().to_numpy(int), prepend=0).clip(0).sum())


@pytest.mark.parametrize("q", [0.25, 0.5])
def test_survival_falls_steadily_with_bilirubin(q):
    res = fit("pbc, bilirubin", q, 200)
    curve = res.smooth().estimate
    assert res.test_smooth().pvalue < 0.01
    assert stretches(curve) == 1
    assert curve.dropna().is_monotonic_decreasing
    assert -np.diff(res.smooth(at=[0.6, 1.3, 11, 20]).estimate).sum() > 1.5
    assert " log " in res.summary().tables[2].as_text()


def test_progesterone_raises_the_quartile_smoothly_by_about_one():
    curve = fit("gbsg, progesterone", n_boot=2).smooth().estimate
    assert curve.notna().all()
    assert curve.is_monotonic_increasing
    assert np.ptp(curve.loc[:700]) == pytest.approx(1, abs=0.25)


def test_the_treated_curve_starts_with_the_youngest_treated_woman():
    data = COHORTS["gbsg"].data.assign(h=lambda d: d.hormon.map({0: "no", 1: "yes"}))
    res = cqreg.crq("Surv(y, event) ~ h + np.log(nodes) + s(age, by=h)", data).fit(0.25, n_boot=100)
    treated = res.smooth("s(age, by=h)[yes]").dropna()
    assert treated.index[0] == pytest.approx(32)
    assert (treated.band_upper - treated.band_lower).max() < 10
    with pytest.warns(cqreg.IdentificationWarning, match=r"\(32 to 80\)"):
        found = res.predict({"h": ["no", "yes"], "nodes": 3, "age": 25})
    assert found.isna().tolist() == [False, True]


def test_the_cd4_curve_rises_and_then_is_not_identified():
    res = fit("ACTG175, CD4", n_boot=50)
    curve = res.smooth()
    assert stretches(curve.estimate) == 1
    assert (curve.estimate.cummax() - curve.estimate).max() < 0.1
    assert res.smooth(at=[450, 750]).estimate.isna().tolist() == [False, True]
    assert (curve.upper - curve.lower).max() < 2


def test_the_stanford_curve_is_the_same_at_neighbouring_levels():
    fits = [fit("stanford2, age", q, 2) for q in (0.24, 0.25, 0.26)]
    widths = [res.bandwidths["s(age)"] for res in fits]
    assert max(widths) < 1.3 * min(widths)
    for res in fits:
        young, middle, old = res.smooth(at=[25, 45, 58]).estimate
        assert middle - old > max(0.7, abs(young - middle))


def test_the_kidney_interval_lies_around_its_estimate():
    row = fit("kidney transplant, age").smooth(at=30, centred=False).iloc[0]
    assert row.estimate - row.lower == pytest.approx(row.upper - row.estimate)
    assert 0.3 < row.upper - row.estimate < 1.5


@pytest.mark.parametrize("name", [name for name in CURVES if name[:5] not in ("nafld", "flcha")])
def test_the_bandwidth_is_steady(name):
    assert max(bandwidth_changes(name, 2)) < 1.5


def test_the_latest_years_of_entry_get_no_median_past_their_follow_up():
    data = read("survival/myeloma").query("entry == 0 and futime > 0")
    with pytest.warns(cqreg.IdentificationWarning, match="not identified for year"):
        res = cqreg.crq("Surv(np.log(futime), death) ~ s(year)", data).fit(cov_type="none")
    assert res.predict({"year": [70, 90, 95, 96]}).isna().tolist() == [False, False, True, True]
