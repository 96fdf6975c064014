import designs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import check_loss, quantile_regression

import cqreg
from cqreg.bandwidth import BlockCrossValidation, CrossValidation, RuleOfThumb, ShortCut
from cqreg.censoring import Beran

QUIET = {"cov_type": "none", "progress": False}
FORMULA = "Surv(y, event) ~ s(x)"


@pytest.mark.parametrize("selector", ["cv", "rule", "block-cv", "short-cut"])
def test_a_wave_gets_a_narrower_window_than_a_flat_curve(selector):
    def chosen(height, seed):
        data = designs.curved(np.random.default_rng(seed), 600, height)
        return (
            cqreg.crq(FORMULA, data)
            .fit(0.4, "ipcw", censoring="km", bandwidth=selector, **QUIET)
            .bandwidths["s(x)"]
        )

    wave, flat = (np.median([chosen(height, seed) for seed in range(5)]) for height in (1, 0))
    # The paper's block criterion compares with censored times, which flatten the wave.
    assert 0.06 < wave < (0.5 if selector == "block-cv" else 0.25) < flat


def test_cross_validation_is_the_held_out_loss_of_refits(rng):
    data = designs.curved(rng, 200).sort_values("x", ignore_index=True)
    data["y"] = 2 * data.x + 0.2 * data.z
    model = cqreg.crq("y ~ s(x, points=6)", data)
    found = model.fit(bandwidth=CrossValidation(4, [0.3, 0.6]), **QUIET).bandwidth_criterion()
    nodes, expected = np.linspace(data.x.min(), data.x.max(), 6), []
    for h in (0.3, 0.6):
        losses = []
        for held_out in (data.index % 4 == fold for fold in range(4)):
            train = data[~held_out]
            curve = [
                quantile_regression(
                    np.column_stack([np.ones(150), train.x - at]),
                    train.y,
                    0.5,
                    np.maximum(1 - ((train.x - at) / h) ** 2, 0),
                )[0]
                for at in nodes
            ]
            losses += list(
                check_loss(data.y[held_out] - np.interp(data.x[held_out], nodes, curve), 0.5)
            )
        expected.append(np.mean(losses))
    assert_allclose(found.criterion, expected)


@pytest.mark.parametrize(("q", "factor"), [(0.5, 1.095), (0.1, 1.24), (0.9, 1.24)])
def test_the_rule_has_gannouns_factors(rng, q, factor):
    res = cqreg.crq("y ~ s(x)", designs.curved(rng)).fit(q, bandwidth=RuleOfThumb([0.2]), **QUIET)
    assert res.bandwidths["s(x)"] == pytest.approx(0.2 * factor, rel=2e-3)


def test_the_short_cut_follows_the_errors_law(rng):
    def factor(errors):
        data = {"x": rng.random(4000), "y": errors}
        res = cqreg.CompositeQuantReg.from_formula("y ~ s(x)", data).fit(
            5, bandwidth=ShortCut([0.3]), **QUIET
        )
        return (res.bandwidths["s(x)"] / 0.3) ** 5

    assert factor(rng.normal(size=4000)) == pytest.approx(1.10, abs=0.1)
    assert factor(rng.laplace(size=4000)) < 0.85


def test_block_cross_validation_is_the_papers_criterion(rng):
    data = designs.el_ghouch(rng, 3, 0, 0.95, 0, n=120)
    settings = {"near": 1.5, "share": 0.05, "grid": [0.7, 1.2], "censoring_grid": [0.8, 2.0]}
    model = cqreg.crq(FORMULA, data)
    second = model.fit(method="el-ghouch", bandwidth=BlockCrossValidation(**settings), **QUIET)
    expected = np.zeros((2, 2))
    for row in (data.x - 1.5).abs().nsmallest(6).index:
        rest = cqreg.crq(FORMULA, data[abs(data.index - row) > 3])
        for (i, j), _ in np.ndenumerate(expected):
            refit = rest.fit(
                method="el-ghouch",
                bandwidth=settings["grid"][i],
                censoring=Beran(bandwidth=settings["censoring_grid"][j]),
                **QUIET,
            )
            expected[i, j] += (
                refit.smooth(at=data.x[row], centred=False).estimate.iloc[0] - data.y[row]
            ) ** 2 / 6
    table = second.bandwidth_criterion()
    assert_allclose(table.iloc[:, 1:], expected)
    assert_allclose(table.criterion, expected.mean(axis=1) + 3.5 * expected.std(axis=1, ddof=1))
    first = model.fit(method="el-ghouch", bandwidth=BlockCrossValidation("I", **settings), **QUIET)
    i, j = np.unravel_index(expected.argmin(), (2, 2))
    assert first.bandwidths["s(x)"] == settings["grid"][i]
    assert f"h = {settings['censoring_grid'][j]:g}" in first.censoring


def test_the_summary_says_when_the_choice_is_on_the_edge(rng):
    model = cqreg.crq(FORMULA, designs.curved(rng))
    assert (
        "edge of its grid, the smallest"
        in model.fit(bandwidth=CrossValidation(grid=[0.3, 0.9]), **QUIET).summary().notes[0]
    )
    assert not model.fit(bandwidth=CrossValidation(grid=[0.02, 0.15, 0.9]), **QUIET).summary().notes


def test_large_data_are_tuned_on_a_subsample_and_keep_a_given_grid(rng):
    model = cqreg.crq(FORMULA, designs.curved(rng, 30_000))
    res = model.fit(bandwidth=CrossValidation(grid=[0.005, 0.06, 0.5]), **QUIET)
    assert res.bandwidths["s(x)"] == pytest.approx(0.06)


def test_bandwidths_are_given_by_term_and_found_by_any_spelling(lung):
    model = cqreg.crq("Surv(time, event) ~ s(age, bandwidth=12) + s(wt.loss) + s(ph.karno)", lung)
    res = model.fit(0.3, bandwidth={"s(wt.loss)": 30}, **QUIET)
    assert (
        res.bandwidths["s(age)"],
        res.bandwidths["s(age,bandwidth=12)"],
        res.bandwidths["s(wt.loss)"],
    ) == (12, 12, 30)
    assert len(res.bandwidth_criterion("s(ph.karno)")) == 20
    with pytest.raises(ValueError, match="not searched"):
        res.bandwidth_criterion("s(age)")
