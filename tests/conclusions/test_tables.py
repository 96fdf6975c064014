"""Tables for papers, and pooling over imputations."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.imputation.mice import MICE, MICEData
from statsmodels.iolib.summary2 import summary_col

import cqreg

LEFT = "Surv(np.log(time), event) ~ "


@pytest.fixture(scope="module")
def fits():
    lung = cqreg.datasets.load("lung").query("age > 42")
    return {
        "Crude": cqreg.crq(LEFT + "sex", lung).fit(n_boot=40),
        "A & <b>": cqreg.crq(LEFT + "sex + ph.karno + s(age)", lung).fit([0.25, 0.5], n_boot=40),
    }


def test_models_and_levels_are_columns(fits):
    frame, adjusted = cqreg.table(fits, drop="Intercept", stars=False).frame, fits["A & <b>"]
    assert list(frame) == [("Crude", "q = 0.5"), ("A & <b>", "q = 0.25"), ("A & <b>", "q = 0.5")]
    names = ["sex[T.male]", "", "ph.karno", "", "s(age): P(constant)", "Observations", "Events"]
    assert list(frame.index) == names
    assert frame.iloc[2].tolist() == ["", *(f"{b:.4f}" for b in adjusted.params.loc["ph.karno"])]
    assert frame.iloc[1, 0] == f"({fits['Crude'].bse.iloc[1]:.4f})"
    assert frame.iloc[4, 2] == f"{adjusted[0.5].test_smooth().pvalue:.3f}"
    assert frame.iloc[-2:].to_numpy().tolist() == [["223", "222", "222"], ["164", "163", "163"]]


def test_chosen_terms_labels_and_exports(fits):
    table = cqreg.table(fits, ["ph.karno", "sex"], labels={"sex[T.male]": "-Male_%"}, decimals=2)
    assert list(table.frame.index[:4]) == ["ph.karno", "", "-Male_%", ""]
    assert table.frame.iloc[2, 0].startswith("-0.46*")
    assert "A &amp; &lt;b&gt;" in table.as_html()
    assert r"A \& \textless{}b" in table.as_latex() and r"-Male\_\%" in table.as_latex()
    assert "\n'-Male_%,-0.46*" in table.as_csv()
    with pytest.raises(ValueError, match="Did you mean 'sex'"):
        cqreg.table(fits, keep="sx")


def test_a_level_that_is_not_identified_is_marked(kidney):
    with pytest.warns(cqreg.IdentificationWarning):
        res = cqreg.crq("Surv(time, death) ~ age", kidney).fit([0.1, 0.9], n_boot=9)
    text = str(cqreg.table(res))
    assert "n/a: not identified" in text and "nan" not in text


def test_summary_col_shows_the_level(fits):
    table = summary_col([fits["A & <b>"][q] for q in (0.25, 0.5)]).tables[0]
    assert table.loc["Quantile level"].tolist() == ["0.25", "0.5"]


def test_maketables_reads_a_result(fits):
    with warnings.catch_warnings(action="ignore"):
        from maketables import ETable
        from maketables.extractors import PluginExtractor

        res, plug_in = fits["Crude"], PluginExtractor()
        assert f"{res.params.iloc[1]:.3f}" in ETable([res]).df.to_string()
    assert plug_in.can_handle(res)
    assert_allclose(plug_in.coef_table(res)[["b", "se"]].T, [res.params, res.bse])
    assert [plug_in.stat(res, key) for key in plug_in.default_stat_keys(res)] == [0.5, 223, 164]


@pytest.fixture
def imputed(lung, rng):
    return [
        lung.assign(cal=lung["meal.cal"].fillna(lung.age * 0 + rng.normal(900, 400, 228)))
        for _ in range(3)
    ]


def test_rubins_rules_worked_by_hand(imputed):
    fits = [cqreg.crq(LEFT + "sex + cal", own).fit([0.3, 0.5], n_boot=20) for own in imputed]
    pooled = cqreg.pool(res[0.5] for res in fits)
    a, b, c = (res.params.loc["cal", 0.5] for res in fits)
    mean, within = (a + b + c) / 3, sum(res.bse.loc["cal", 0.5] ** 2 for res in fits) / 3
    between = ((a - mean) ** 2 + (b - mean) ** 2 + (c - mean) ** 2) / 2
    total, df = within + 4 / 3 * between, 2 * (1 + within / (4 / 3 * between)) ** 2
    # Barnard and Rubin's correction, for 228 rows and three coefficients.
    df = 1 / (1 / df + 1 / (226 / 228 * 225 * within / total))
    found = [pooled.params["cal"], pooled.cov_params().loc["cal", "cal"], pooled.df["cal"]]
    assert_allclose(found, [mean, total, df])
    assert_allclose(pooled.conf_int().loc["cal"], stats.t.interval(0.95, df, mean, total**0.5))
    assert_allclose(cqreg.pool(fits).bse.xs(0.5, level="level"), pooled.bse)
    assert "Imputations" in str(cqreg.pool(fits).summary())


def test_coefficients_without_errors_are_still_averaged(imputed):
    models = (cqreg.crq(LEFT + "cal + s(age, bandwidth=15)", own) for own in imputed)
    fits = [model.fit(0.3, cov_type="kernel") for model in models]
    pooled = cqreg.pool(fits)
    assert_allclose(pooled.params, np.mean([res.params for res in fits], axis=0))
    assert pooled.bse.isna().all() and pooled.get_margeff().margeff_se.isna().all()


def test_only_like_fits_are_pooled(imputed):
    model = cqreg.crq(LEFT + "cal", imputed[0])
    for other, message in [
        ({"q": 0.3, "n_boot": 5}, "one level"),
        ({"cov_type": "none"}, "need standard errors"),
    ]:
        with pytest.raises(ValueError, match=message):
            cqreg.pool([model.fit(n_boot=5), model.fit(**other)])
    with pytest.warns(cqreg.DataWarning, match="knots"):
        cqreg.pool([cqreg.crq(LEFT + "bs(cal, df=4)", own).fit(n_boot=5) for own in imputed])


@pytest.mark.filterwarnings("ignore:::statsmodels")
@pytest.mark.parametrize(
    ("response", "keywords"), [("Surv(time, event)", {}), ("time", {"status": "event"})]
)
def test_statsmodels_mice_agrees_with_pool(lung, response, keywords):
    data = lung[["time", "event", "age"]].assign(cal=lung["meal.cal"]).astype(float)
    mice = MICE(
        f"{response} ~ age + cal",
        cqreg.CensoredQuantReg,
        MICEData(data),
        0,
        keywords,
        {"n_boot": 9},
    )
    found, pooled = mice.fit(1, 3), cqreg.pool(mice.results_list)
    assert_allclose([found.params, found.bse], [pooled.params, pooled.bse])
    assert mice.results_list[0].n_events == 165
    assert "cal" in str(found.summary())


@pytest.mark.parametrize("terms", ["sex + age", "s(age, by=wt.loss, bandwidth=15)"])
@pytest.mark.filterwarnings("ignore::cqreg.IdentificationWarning")
def test_log1p_gives_the_ratios_of_the_logarithm_of_one_more(lung, terms):
    short, long = (
        cqreg.crq(f"Surv({logged}, event) ~ {terms}", lung).fit(0.3, n_boot=20)
        for logged in ("np.log1p(time)", "np.log(time + 1)")
    )
    assert_allclose(short.time_ratios().time_ratio, np.exp(short.params))
    assert_allclose(short.time_ratios(), long.time_ratios())
    assert str(cqreg.table(short, style="ratios")) == str(cqreg.table(long, style="ratios"))
    first, second = (res.plot(which="time") for res in (short, long))
    assert "ratio of time + 1" in (first.get_xlabel(), first.get_ylabel())
    for one, other in zip(first.lines, second.lines, strict=True):
        assert_allclose(one.get_xydata(), other.get_xydata())
