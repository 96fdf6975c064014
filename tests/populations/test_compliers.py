"""The compliers' curves beside Wald's ratio, and a known truth."""

import effect_designs as designs
import numpy as np
import pytest
from effect_designs import RIGHT, YEARS, Design
from numpy.testing import assert_allclose

import cqreg

FORMULA = f"Surv(np.log(time), status) ~ therapy + {RIGHT}"


def test_without_covariates_they_are_walds_ratio(rng):
    data = designs.trial(rng, 240).assign(score=lambda rows: np.ceil(rows.time / 8))
    res = cqreg.crq("score ~ therapy", data).fit(cov_type="none")
    adjusted = res.standardize("therapy", instrument="offer")
    means = data.assign(low=data.score <= 1).groupby("offer")[["low", "therapy"]].mean()
    effects = means.diff().iloc[1]
    assert adjusted.compliers == pytest.approx(effects.therapy)
    found = adjusted.incidence(1, "difference").estimate.item()
    assert found == pytest.approx(effects.low / effects.therapy, abs=1e-6)


def test_they_undo_the_selection_that_regression_keeps(rng):
    res = cqreg.crq(FORMULA, designs.trial(rng, 12_000)).fit(0.25, n_boot=100)
    adjusted = res.standardize("therapy", instrument="offer")
    truth = [designs.incidence(Design(), therapy) for therapy in (0, 1)]
    found = adjusted.incidence(YEARS)
    assert_allclose(found.estimate, truth, atol=2.5 * found.se.max())
    assert adjusted.compliers == pytest.approx(0.55, abs=0.02)
    assert res.params["therapy"] < 0 < adjusted.quantile(0.3, "difference").lower.item()
    assert "Compliers" in str(adjusted) and "offer = 1" in adjusted.balance().after


def test_each_subgroup_has_its_share(rng):
    data = designs.trial(rng, 1500).assign(half=np.arange(1500) % 2)
    res = cqreg.crq(FORMULA, data).fit(0.25, cov_type="none")
    assert_allclose(
        res.standardize("therapy", instrument="offer", by="half").compliers, 0.55, atol=0.08
    )


def test_a_weak_instrument_is_warned_of(rng):
    res = cqreg.crq(FORMULA, designs.trial(rng, 600, uptake=0.02)).fit(0.25, n_boot=30)
    with pytest.warns(cqreg.IdentificationWarning, match="instrument is weak"):
        res.standardize("therapy", instrument="offer")


def test_a_control_function_of_two_values_points_here(rng):
    model = cqreg.crq(FORMULA, designs.trial(rng, 600), first_stage="therapy ~ offer")
    with pytest.warns(cqreg.IdentificationWarning, match=r"standardize\('therapy', instrument="):
        model.fit(0.25, cov_type="none")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"instrument": np.arange(300) % 3}, "two values, but 'instrument' has 3"),
        ({"instrument": "burden"}, "leave burden out"),
        ({"instrument": "offer", "among": 1}, "compliers are the population"),
        ({"instrument": "offer", "method": "doubly-robust"}, "Leave method= out"),
        ({"instrument": "ofer"}, "offer"),
    ],
)
def test_bad_requests_name_their_fix(rng, keywords, message):
    res = cqreg.crq(FORMULA, designs.trial(rng, 300)).fit(0.25, cov_type="none")
    with pytest.raises(ValueError, match=message):
        res.standardize("therapy", **keywords)
