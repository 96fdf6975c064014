"""A gap's composition by term, where a location shift makes the truth plain."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import cqreg


@pytest.fixture(scope="module")
def groups():
    """The second group has 0.5 more of a and 0.4 less of b, and twice the slope of a."""
    rng = np.random.default_rng(0)
    group = np.arange(8000) % 2
    a, b = rng.normal([0.5 * group, -0.4 * group])
    latent = 0.4 * (1 + group) * a + 0.5 * b + rng.normal(size=8000)
    stop = rng.normal(2.5, 1, 8000)
    return pd.DataFrame(
        {"y": np.minimum(latent, stop), "event": latent <= stop, "a": a, "b": b, "group": group}
    )


@pytest.mark.parametrize(("reference", "slope"), [(None, 0.4), (1, 0.8)])
@pytest.mark.parametrize(
    ("left", "sign"), [("Surv(y, event)", 1), ("Surv(-y, event, type='left')", -1)]
)
def test_each_part_is_its_slope_times_the_gap_in_its_mean(groups, reference, slope, left, sign):
    gap = cqreg.decompose(f"{left} ~ a + s(b)", groups, "group", [0.3, 0.7], reference=reference)
    parts = gap.by_term.estimate.unstack(0)[["a", "s(b)", "remainder"]]
    assert_allclose(parts, sign * np.array([[0.5 * slope, -0.2, 0]] * 2), atol=0.04)
    assert_allclose(parts.sum(axis=1), gap.composition.estimate)
    assert_allclose(gap.composition.estimate + gap.structure.estimate, gap.total.estimate)
    assert gap.by_term.se["a"].between(0.008, 0.03).all()
    assert f"coefficients of group = {reference or 0}" in str(gap)


def test_the_figure_has_a_line_for_each_term(groups):
    gap = cqreg.decompose("y ~ a + b", groups[:600], "group", cov_type="none")
    assert gap.plot_by_term().get_legend_handles_labels()[1] == ["a", "b", "remainder"]


def test_an_unknown_reference_is_refused(groups):
    with pytest.raises(ValueError, match="one of 0, 1, not 2"):
        cqreg.decompose("y ~ a", groups, "group", reference=2)
