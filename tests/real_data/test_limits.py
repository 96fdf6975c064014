"""Outcomes with a pile at a known limit, on public data."""

import known_limits
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from public_data import PILED, read
from scipy.stats import norm
from statsmodels.iolib.summary2 import summary_col

import cqreg

QUICK = {"cov_type": "none", "progress": False}
LENIENT = pytest.mark.filterwarnings("ignore::cqreg.IdentificationWarning")


def model_of(name):
    return cqreg.crq(PILED[name].formula, PILED[name].data)


@pytest.mark.parametrize("method", ["powell", "smoothed", "sel"])
def test_a_coefficient_that_rests_on_one_outlying_gift_is_not_identified(method):
    with pytest.warns(cqreg.IdentificationWarning, match=r"resplast = 0 \(2839 rows"):
        res = model_of("charity").fit(0.5, method, **QUICK)
    assert res.params.isna()[["Intercept", "resplast"]].all()
    assert res.params.abs().max() < 250


@LENIENT
def test_three_steps_beat_their_own_steps_and_the_limit_on_mroz():
    model = model_of("mroz")
    res = model.fit(0.25, "three-step", **QUICK)
    assert res.params["kidslt6"] < 0
    assert res.objective <= res.selection.filter(like="objective").min() * (1 + 1e-12)
    assert res.objective < 0.25 * model.endog.sum()
    # R's minimum, which the objective of a partial answer must still be comparable with.
    assert 125_000 < model.fit(0.25, **QUICK).objective <= 126_709.5


@pytest.mark.slow
@LENIENT
def test_three_steps_do_not_shrink_the_slopes_where_limits_differ_by_row():
    model = model_of("recid")
    x, cap = model.exog, np.log(PILED["recid"].data.follow.to_numpy())
    beta, spread = known_limits.tobit(model, np.array([np.full(len(x), -np.inf), cap]))
    assert_allclose([beta[2], spread], [-0.137, 1.81], atol=0.005)  # Wooldridge's Table 17.4
    sizes = []
    for errors in np.random.default_rng(0).normal(size=(40, len(x))):
        y = np.minimum(x @ beta + spread * errors, cap)
        res = cqreg.FixedCensoredQuantReg(y, x, right=cap).fit([0.5], "three-step", **QUICK)
        sizes.append(res.params[0.5].to_numpy()[[2, 3, 5, 7, 10]] / beta[[2, 3, 5, 7, 10]])
    assert 0.88 < np.nanmedian(sizes) < 1.15


@pytest.mark.filterwarnings("ignore::cqreg.ConvergenceWarning")
def test_the_smoothed_table_agrees_with_itself_and_with_powells():
    model = model_of("recid")
    res, powell = (model.fit(0.5, own, n_boot=30, progress=False) for own in ("smoothed", "powell"))
    assert_allclose(res.pvalues, 2 * norm.sf(np.abs(res.params / res.bse)))
    assert_allclose(res.conf_int()[1], res.params + norm.ppf(0.975) * res.bse)
    assert (res.bse / powell.bse).between(0.4, 2.5).all()
    assert f"({res.bse['priors']:.4f})" in str(summary_col([res], stars=True))


def test_sel_finds_its_root_on_recid():
    slope = model_of("recid").fit(0.5, "sel", **QUICK).params["priors"]
    powell = model_of("recid").fit(0.5, n_boot=30, progress=False)
    assert slope < 0
    assert slope == pytest.approx(powell.params["priors"], abs=2 * powell.bse["priors"])


def test_a_failed_search_is_not_a_fact_about_the_data(monkeypatch):
    monkeypatch.setattr("cqreg.methods.limits.refinement.Refinement.stays_inside", lambda *_: False)
    with pytest.raises(cqreg.ConvergenceError, match=r'search failed.*method="powell"'):
        model_of("mroz").fit(0.5, "sel", **QUICK)
    with pytest.warns(cqreg.ConvergenceWarning, match="search failed"):
        assert model_of("mroz").fit([0.5], "smoothed", **QUICK).params.isna().all(axis=None)


@LENIENT
@pytest.mark.parametrize("method", ["powell", "three-step"])
def test_the_order_of_the_rows_does_not_matter(method):
    case = PILED["401k"]
    found = [
        cqreg.crq(case.formula, case.data.sample(frac=1, random_state=seed))
        .fit(0.75, method, **QUICK)
        .params
        for seed in range(8)
    ]
    assert np.isfinite(found).all()
    assert_array_equal(found, [found[0]] * 8)


def test_a_coefficient_on_a_handful_of_rows_carries_a_warning(rng):
    x, rare = rng.normal(size=300), np.arange(300) < 3
    data = {"y": np.maximum(1 + x + 5 * rare + rng.normal(size=300), 0), "x": x, "rare": 1 * rare}
    for method in known_limits.METHODS:
        with pytest.warns(cqreg.IdentificationWarning, match="inside the limits bear on 'rare'\\."):
            cqreg.crq("Censored(y, left=0) ~ x + rare", data).fit(0.5, method, **QUICK)


@pytest.mark.parametrize("method", known_limits.METHODS)
def test_fixed_effects_that_are_not_determined_leave_the_slopes(method):
    data = read("wooldridge/wagepan").iloc[:400]
    cap = data.groupby("year").lwage.transform(lambda wages: wages.quantile(0.8))
    data, terms = data.assign(cap=cap), "expersq + married + union + C(year) + C(nr)"
    model = cqreg.crq(f"Censored(np.minimum(lwage, cap), right=cap) ~ {terms}", data)
    with pytest.warns(cqreg.IdentificationWarning, match=r"nr = 218 \(8 rows"):
        params = model.fit(0.5, method, **QUICK).params
    always_capped = (data.lwage >= cap).groupby(data.nr).all()
    assert params[[f"C(nr)[T.{nr}]" for nr in always_capped.index[always_capped]]].isna().all()
    assert params.isna().sum() < 12
    uncensored, slopes = cqreg.crq(f"lwage ~ {terms}", data).fit(n_boot=20), terms.split(" + ")[:3]
    assert ((params - uncensored.params) / uncensored.bse)[slopes].abs().lt(2).all()


def test_a_mass_point_gives_exact_zeros_and_a_note():
    res = model_of("cps91").fit(0.75, **QUICK)
    assert res.params.iloc[0] == pytest.approx(40)
    assert (res.params.iloc[1:] == 0).all()
    assert "31% of the responses are exactly 40" in " ".join(res.summary().notes)


@pytest.mark.parametrize("name", ["fringe", "apple", "tobacco"])
def test_every_method_fits_about_as_well_as_a_tobit_or_better(name):
    model, level = model_of(name), PILED[name].levels[2]
    beta, spread = known_limits.tobit(model, np.array([[0], [np.inf]]))
    residual = model.endog - np.maximum(model.exog @ beta + spread * norm.ppf(level), 0)
    for method in known_limits.METHODS:
        assert model.fit(level, method, **QUICK).objective < residual @ (level - (residual < 0))


def test_a_short_panel_gets_its_slopes_with_a_warning():
    formula = "Censored(hrsemp, left=0) ~ grant + d88 + d89 + C(fcode)"
    with pytest.warns(cqreg.IdentificationWarning, match="all slopes can be badly biased"):
        assert cqreg.crq(formula, read("wooldridge/jtrain")).fit(0.5, **QUICK).params["grant"] > 0


def test_a_smoothed_fit_that_is_worse_than_the_limit_is_a_failed_search():
    formula = "Censored(re78, left=0) ~ train + age + educ + black + re75"
    with pytest.raises(cqreg.ConvergenceError, match="no better than a fit at the limit"):
        cqreg.crq(formula, read("wooldridge/jtrain2")).fit(0.3, "smoothed", **QUICK)


def test_setting_firms_aside_leaves_the_slopes_that_minimise_the_loss_of_all_rows():
    data, slopes = read("wooldridge/jtrain"), ["grant", "d88", "d89", "lemploy"]
    data = data.dropna(subset=["hrsemp", "lemploy"])
    model = cqreg.crq("Censored(hrsemp, left=0) ~ C(fcode) + " + " + ".join(slopes), data)
    with pytest.warns(cqreg.IdentificationWarning):
        res = model.fit(0.5, cov_type="none")
    least = 0.0
    for _, firm in data.groupby("fcode"):
        y, rest = firm.hrsemp.to_numpy(), (firm[slopes] @ res.params[slopes]).to_numpy()
        # A firm's best effect puts one of its rows on its response, or at the limit.
        least += min(np.abs(y - np.maximum(rest + a, 0)).sum() / 2 for a in [*(y - rest), *-rest])
    assert res.objective == pytest.approx(least, rel=1e-6)
