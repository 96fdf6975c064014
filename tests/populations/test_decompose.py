"""Decompositions of a gap between two groups."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from public_data import read
from scipy.stats import norm

import cqreg


def test_the_parts_are_the_true_ones_and_add_up(rng):
    group = np.arange(8000) % 2
    x = rng.normal(0.6 * group)
    data = {
        "group": group,
        "x": x,
        "y": 0.2 * group + 0.5 * x + (1 + group) * rng.normal(size=8000),
    }
    levels = np.array([0.1, 0.5, 0.8])
    gap = cqreg.decompose("y ~ x", data, "group", levels, n_boot=60)
    structure = 0.2 + norm.ppf(levels) * (np.sqrt(4.25) - np.sqrt(1.25))
    assert (abs(gap.composition.estimate - 0.3) < 3 * gap.composition.se).all()
    assert (abs(gap.structure.estimate - structure) < 3 * gap.structure.se).all()
    assert_allclose(gap.total.estimate, gap.composition.estimate + gap.structure.estimate)
    # That of a difference between two normal medians.
    assert gap.total.se[0.5] == pytest.approx(np.sqrt(np.pi / 2 * 5.5 / 4000), rel=0.25)
    assert "composition" in str(gap.summary()) and len(gap.plot().lines) == 4


def test_top_coding_real_wages_leaves_the_lower_half():
    data = read("wooldridge/cps78_85")
    top = data.lwage.quantile(0.9)
    terms = "educ + exper + expersq + union + female"
    whole = cqreg.decompose(f"lwage ~ {terms}", data, "y85", [0.25, 0.5], n_boot=30)
    with pytest.warns(cqreg.IdentificationWarning, match="At 0.95, a quantile lies at a limit"):
        formula = f"Censored(lwage.clip(upper={top}), right={top}) ~ {terms}"
        cut = cqreg.decompose(formula, data, "y85", [0.25, 0.5, 0.95], cov_type="none")
    for part in ("total", "composition", "structure"):
        expected = getattr(whole, part)
        assert (abs(getattr(cut, part).estimate.iloc[:2] - expected.estimate) < expected.se).all()
    assert np.isnan(cut.total.estimate[0.95])


def test_groups_that_cannot_be_compared_are_named(lung, rng):
    with pytest.raises(cqreg.DataError, match=r"two groups, but 'ph\.ecog' has 4"):
        cqreg.decompose("Surv(time, event) ~ age", lung, "ph.ecog")
    with pytest.raises(cqreg.FormulaError, match="leave sex out"):
        cqreg.decompose("Surv(time, event) ~ sex + age", lung, "sex")
    apart = pd.DataFrame({"x": np.arange(400.0), "y": rng.normal(size=400)})
    with pytest.warns(cqreg.IdentificationWarning, match="like hardly any"):
        cqreg.decompose("y ~ x", apart, apart.x > 200, cov_type="none")
