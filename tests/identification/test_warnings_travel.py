"""A fit's warnings stand wherever its numbers do."""

import copy
import io
import json
import zipfile

import pytest

import cqreg

THIN = "Too few rows lie"


def thin_fit(lung, terms="sex + C(ph.ecog)", q=0.5):
    with pytest.warns(cqreg.IdentificationWarning, match=THIN):
        return cqreg.crq(f"Surv(time, event) ~ {terms}", lung).fit(q, n_boot=20)


def flat(text):
    return " ".join(str(text).split())


def test_a_clean_fit_has_none(lung):
    res = cqreg.crq("Surv(time, event) ~ sex", lung).fit(n_boot=20)
    assert res.warnings == []
    assert "Warning" not in str(cqreg.table(res)) + str(res.get_margeff())


def test_they_are_saved_and_stand_under_every_table(lung):
    res = copy.deepcopy(thin_fit(lung))
    (text,) = res.warnings
    table = cqreg.table({"thin": res, "clean": cqreg.crq("Surv(time, event) ~ sex", lung).fit()})
    for shown in (res.summary(), res.get_margeff(), cqreg.pool([res, res]), table, table.as_csv()):
        assert text in flat(shown)
    assert "Warning for thin q = 0.5: " in table.as_text()
    assert THIN in table.as_html()
    assert THIN in table.as_latex()
    res.remove_data()
    assert res.warnings == [text]


def test_pooling_counts_the_imputations_that_warn(lung):
    fits = [thin_fit(lung.assign(time=lung.time + at * lung.age)) for at in range(3)]
    (text,) = cqreg.pool(fits).warnings
    assert text.startswith("In 3 of 3 imputations")


def test_a_warning_on_reading_the_data_travels_too(lung):
    lung.loc[:20, "sex"] = lung.sex[:21].str.upper()
    with pytest.warns(cqreg.DataWarning) as said:
        model = cqreg.crq("Surv(time, event) ~ sex", lung)
    res = model.fit(cov_type="none")
    assert res.warnings == [str(said[0].message)]
    assert res.warnings[0] in res.summary().notes


def test_each_level_keeps_its_own(lung):
    res = thin_fit(lung, "sex + age", [0.01, 0.5])
    assert [text[:8] for text in res.warnings] == ["At 0.01:"]
    assert not res[0.5].warnings


def marked(ax):
    (line,) = (line for line in ax.lines if line.get_label().startswith("in doubt"))
    return line


def test_plots_mark_what_is_in_doubt(lung):
    res = thin_fit(lung)
    assert marked(res.plot()).get_xdata().tolist() == [res.params["C(ph.ecog)[T.3.0]"]]
    assert marked(thin_fit(lung, "age", [0.01, 0.5]).plot()).get_xdata().tolist() == [0.01]
    ax = thin_fit(lung, "s(age)", [0.01, 0.5]).plot()
    assert [line.get_linestyle() for line in ax.lines[:2]] == ["--", "-"]
    assert "in doubt" in ax.get_title()


def test_a_file_without_warnings_finds_them_among_its_notes(kidney):
    with pytest.warns(cqreg.IdentificationWarning):
        res = cqreg.crq("Surv(time, death) ~ 1", kidney).fit([0.1, 0.5], cov_type="none")
    saved, earlier = io.BytesIO(), io.BytesIO()
    res.save(saved, remove_data=True)
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(earlier, "w") as target:
        for name in source.namelist():
            content = source.read(name)
            if name == "cqreg.json":
                manifest = json.loads(content) | {"version": 2}
                for part in (manifest["result"]["model"], *manifest["result"]["fits"]):
                    del part["warnings"]
                content = json.dumps(manifest)
            target.writestr(name, content)
    assert cqreg.load(io.BytesIO(earlier.getvalue())).warnings == res.warnings != []
