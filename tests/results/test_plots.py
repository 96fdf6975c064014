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
        "s(age)",
        "s(age, by=sex)[T.male]",
        "s(wt.loss, meal.cal), q = 0.25",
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
    assert {"95% band", "not identified"} <= set(legend(coefficient))
    assert {"q = 0.25", "q = 0.5"} <= set(legend(curves))


def test_distribution_plots(lung):
    res = cqreg.ConditionalDistribution.from_formula("Surv(time, event) ~ age + sex", lung).fit()
    women, _ = res.plot(q=0.5)
    x, y = women.lines[0].get_data()
    assert_allclose(y, res.quantile({"age": x, "sex": "female"}, 0.5))
    times, survival = res.plot({"age": 60, "sex": "male"}).lines[0].get_data()
    seen = ~np.isnan(survival)
    assert_allclose(survival[seen], res.survival({"age": 60, "sex": "male"}, times[seen]).iloc[0])
    assert len(res.plot(kind="cdf").lines) == 6
