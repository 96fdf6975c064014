"""A medical journal's table, and what pooled results can do."""

import io

import numpy as np
import pytest
from numpy.testing import assert_allclose

import cqreg

LEFT = "Surv(np.log(time), event) ~ "


def test_ratios_have_intervals_pvalues_and_reference_rows(lung):
    crude, adjusted = (cqreg.crq(LEFT + x, lung).fit(n_boot=40) for x in ("age", "sex + age"))
    table = cqreg.table(
        {"Crude": crude, "Adjusted": adjusted}, style="ratios", labels={"sex": "Sex"}
    )
    assert list(table.frame.index[:4]) == ["age", "Sex", "  female", "  male"]
    ratio, low, high, pvalue = adjusted.time_ratios().loc["sex[T.male]"]
    cells = ["", "", f"{ratio:.2f} ({low:.2f} to {high:.2f})", f"{pvalue:.3f}"]
    assert table.frame.loc["  male"].tolist() == cells
    assert table.frame.loc["  female"].tolist() == ["", "", "1 (reference)", ""]
    assert r"\quad male" in table.as_latex() and "&emsp;male" in table.as_html()
    assert "Time ratio (95% CI)" in table.as_text() and "Time ratio (95% CI)" in table.as_csv()


def test_coefficients_need_no_logarithm_and_ratios_do(lung):
    res = cqreg.crq("Surv(time, event) ~ sex", lung).fit(n_boot=40)
    frame = cqreg.table(res, style="intervals", decimals=0, alpha=0.1).frame
    low, high = res.conf_int(0.1).iloc[1]
    assert frame.loc["  male"].iloc[0] == f"-156 ({low:.0f} to {high:.0f})"
    with pytest.raises(ValueError, match="needs a logged response"):
        cqreg.table(res, style="ratios")


def test_one_row_for_an_interaction_and_no_zero_for_a_small_coefficient(lung):
    fits = [cqreg.crq(LEFT + x, lung).fit(n_boot=9) for x in ("sex * age", "age * sex")]
    row = cqreg.table(fits, keep="age:sex").frame.iloc[0]
    assert row.name == "sex[T.male]:age" and row.iloc[0] == row.iloc[1] != ""
    small = cqreg.crq(LEFT + "I(age * 1e7)", lung).fit(cov_type="none")
    shown = float(cqreg.table(small).frame.loc["I(age * 1e7)"].iloc[0])
    assert shown == pytest.approx(small.params.iloc[1], rel=0.05)


@pytest.fixture
def imputed(lung, rng):
    filled = (lung["wt.loss"].fillna(0 * lung.age + rng.normal(10, 13, 228)) for _ in range(3))
    return [cqreg.crq(LEFT + "sex + loss", lung.assign(loss=x)).fit(n_boot=20) for x in filled]


def test_pooled_results_give_ratios_margins_tables_and_files(imputed):
    pooled = cqreg.pool(imputed)
    assert_allclose(pooled.time_ratios().time_ratio, np.exp(pooled.params))
    # In a linear formula, an average effect on the response is the coefficient.
    margins = pooled.get_margeff()
    assert_allclose(margins.conf_int(), pooled.conf_int().iloc[1:], rtol=1e-4)
    assert "FMI" in str(margins.summary())
    assert f"{np.exp(pooled.params.iloc[1]):.2f} (" in str(cqreg.table(pooled, style="ratios"))
    file = io.BytesIO()
    pooled.save(file, remove_data=True)
    assert cqreg.load(io.BytesIO(file.getvalue())).tidy().equals(pooled.tidy())


def test_unlike_fits_are_not_pooled_in_silence(lung):
    plain = cqreg.crq(LEFT + "sex", lung).fit(n_boot=9)
    with pytest.warns(cqreg.DataWarning, match="from 114 to 228 rows"):
        cqreg.pool([plain, cqreg.crq(LEFT + "sex", lung[::2]).fit(n_boot=9)])
    with pytest.raises(ValueError, match="one set of curves"):
        cqreg.pool([plain, cqreg.crq(LEFT + "sex + s(age)", lung).fit(n_boot=9)])


def test_a_level_on_a_mass_point_is_marked(rng):
    x = rng.random(600)
    hours = np.where(rng.random(600) < 0.5, 40, rng.normal(40 + 5 * x, 8))
    axes = (
        cqreg.crq("y ~ x + z", {"x": x, "z": rng.random(600), "y": hours})
        .fit([0.1, 0.5], n_boot=9)
        .plot()
    )
    (marks,) = [line for line in axes[0].lines if line.get_label() == "on a mass point"]
    assert list(marks.get_xdata()) == [0.5]
