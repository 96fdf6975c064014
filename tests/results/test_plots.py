import designs
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cqreg

pytestmark = pytest.mark.filterwarnings("ignore::cqreg.IdentificationWarning")


def legend(ax):
    ax.figure.canvas.draw()
    return [text.get_text() for text in ax.get_legend().get_texts()]


def drawn(ax, label):
    return next(part for part in ax.collections if part.get_label() == label)


def test_a_curve_is_drawn_over_its_data_with_bands_and_gaps(kidney):
    res = cqreg.crq("Surv(time, death) ~ s(age)", kidney).fit(0.5, bandwidth=10, n_boot=20)
    ax = res.plot()
    assert set(legend(ax)) == {
        "q = 0.5",
        "95% pointwise",
        "95% band",
        "not identified",
        "observed",
        "censored",
    }
    assert_allclose(ax.lines[0].get_ydata(), res.smooth(centred=False).estimate)
    assert_allclose(
        drawn(ax, "censored").get_offsets(), kidney.loc[kidney.death == 0, ["age", "time"]]
    )


def test_beside_other_terms_the_points_are_partial_residuals(rng):
    data = designs.curved(rng).assign(y=lambda d: d.y + 5 * d.z)
    res = cqreg.crq("y ~ z + s(x)", data).fit(cov_type="none")
    expected = data.y - res.params["z"] * (data.z - data.z.mean())
    assert_allclose(drawn(res.plot(), "observed").get_offsets()[:, 1], expected)


def test_each_curve_and_surface_gets_a_panel(lung):
    res = cqreg.crq(
        "Surv(time, event) ~ sex + s(age) + s(age, by=sex) + s(wt.loss, meal.cal)", lung
    ).fit(0.25, bandwidth="rule", cov_type="none")
    assert [ax.get_title() for ax in res.plot()] == [
        "other terms at their means",
        "effect of sex = male",
        "q = 0.25",
    ]
    ax = plt.subplots()[1]
    assert res.plot("s(age)", ax=ax) is ax
    with pytest.raises(ValueError, match="3 panels"):
        res.plot(ax=ax)
    assert_allclose(
        res.plot_bandwidth("s(age)").lines[0].get_ydata(),
        res.bandwidth_criterion("s(age)").criterion,
    )


def test_many_levels(lung):
    res = cqreg.crq("Surv(time, event) ~ sex + s(age)", lung).fit(
        [0.25, 0.5, 0.99], bandwidth=20, n_boot=20
    )
    coefficient, curves = res.plot()
    assert_allclose(coefficient.lines[0].get_ydata(), res.params.loc["sex[T.male]"])
    (shared,) = curves.figure.legends
    assert coefficient.get_legend() is None and curves.get_legend() is None
    labels = {text.get_text() for text in shared.get_texts()}
    assert {"95% band", "not identified", "q = 0.25", "q = 0.5"} <= labels


def test_distribution_plots(lung):
    res = cqreg.ConditionalDistribution.from_formula("Surv(time, event) ~ age + sex", lung).fit()
    women, _ = res.plot(q=0.5)
    x, y = women.lines[0].get_data()
    assert_allclose(y, res.quantile({"age": x, "sex": "female"}, 0.5))
    times, survival = res.plot({"age": 60, "sex": "male"}).lines[0].get_data()
    seen = ~np.isnan(survival)
    assert_allclose(survival[seen], res.survival({"age": 60, "sex": "male"}, times[seen]).iloc[0])
    assert len(res.plot(kind="cdf").lines) == 6


PBC = "Surv(np.log(time), status == 2) ~ age + edema + albumin + s(bili)"


def test_a_curve_on_the_scale_of_time_has_a_log_axis_a_rug_and_plain_labels():
    pbc = cqreg.datasets.load("pbc")
    res = cqreg.crq(PBC, pbc).fit(0.25, n_boot=40)
    ax = res.plot(which="time", alpha=0.025)
    assert (ax.get_xscale(), ax.get_xlabel(), ax.get_ylabel()) == (
        "log",
        "bili",
        "25% quantile of time",
    )
    assert "97.5% pointwise" in legend(ax)
    x, days = ax.lines[0].get_data()
    at_means = {"bili": x, **pbc[["age", "edema", "albumin"]].mean()}
    assert_allclose(days, res.predict(at_means, which="time"), rtol=1e-6)
    assert ax.get_ylim()[0] == 0
    assert np.nanmax(days) < ax.get_ylim()[1] < 3 * np.nanmax(days)
    assert sorted(ax.lines[-1].get_xdata()) == sorted(pbc.bili)
    assert not ax.get_legend().get_window_extent().overlaps(ax.get_window_extent())


def test_effects_on_the_scale_of_time_are_ratios(lung):
    model = cqreg.crq("Surv(np.log(time), event) ~ sex + np.log(age)", lung)
    one, many = model.fit(n_boot=20), model.fit([0.25, 0.5], n_boot=20)
    ax = one.plot(which="time")
    assert_allclose(ax.lines[1].get_xdata(), one.time_ratios().time_ratio[:0:-1])
    assert [label.get_text() for label in ax.get_yticklabels()] == ["log(age)", "sex = male"]
    assert_allclose(
        many.plot("sex", which="time").lines[0].get_ydata(), np.exp(many.params.iloc[1])
    )
    with pytest.raises(ValueError, match="undoes a logarithm"):
        cqreg.crq("Surv(time, event) ~ s(age)", lung).fit(cov_type="none").plot(which="time")


def test_a_groups_curve_is_its_fitted_quantile(lung):
    res = cqreg.crq("Surv(time, event) ~ sex + s(age, by=sex)", lung).fit(0.25, cov_type="none")
    for ax, sex in zip(res.plot(), ["female", "male"], strict=True):
        age, days = ax.lines[0].get_data()
        assert ax.get_title() == f"sex = {sex}"
        assert_allclose(days, res.predict({"age": age, "sex": sex}))
