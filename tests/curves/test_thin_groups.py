"""Curves by group on real data in which one group, or most of it, does not reach the level."""

import lifelines
import numpy as np
import public_data
import pytest

import cqreg

QUICK = {"n_boot": 20, "progress": False}


def test_a_group_without_a_median_is_set_aside_and_the_other_keeps_its_curve():
    data = public_data.read("asaur/hepatoCellular")
    formula = "Surv(np.log(OS), Death) ~ C(BCLC) + s(CXCL17T, by=C(BCLC))"
    with pytest.warns(cqreg.IdentificationWarning, match="BCLC = 1"):
        fitted = cqreg.crq(formula, data).fit(0.5, **QUICK).predict(data, which="time")
    late = data[data.BCLC == 2]
    median = lifelines.KaplanMeierFitter().fit(late.OS, late.Death).median_survival_time_
    assert fitted[data.BCLC == 1].isna().all()
    assert fitted[late.index].median() == pytest.approx(median, rel=0.15)


def test_an_island_of_a_few_rows_gives_no_treatment_effect():
    data = public_data.read("survival/cgd").eval("gap = tstop - tstart")
    treated = data[data.treat == "rIFN-g"]
    assert np.isinf(
        lifelines.KaplanMeierFitter().fit(treated.gap, treated.status).median_survival_time_
    )
    model = cqreg.crq("Surv(np.log(gap), status) ~ treat + s(age, by=treat)", data)
    with pytest.warns(cqreg.IdentificationWarning, match="treat = rIFN-g"):
        assert np.isnan(model.fit(0.5, **QUICK).params["treat[T.rIFN-g]"])


def test_a_small_groups_curve_is_not_reported_far_beyond_a_limit():
    data = public_data.read("Ecdat/DoctorContacts")[:3000]
    model = cqreg.crq("Censored(mdu, left=0) ~ health + s(ndisease, by=health)", data)
    with pytest.warns(cqreg.IdentificationWarning, match="only where all are identified"):
        assert model.fit(0.25, cov_type="none").predict(data).min() > -1


def test_a_curve_on_the_earliest_time_gets_a_note():
    data = public_data.read("modeldata/wa_churn").query("tenure > 0 and contract != 'Two year'")
    formula = "Surv(np.log(tenure), churn == 'Yes') ~ contract + s(monthly_charges, by=contract)"
    with pytest.warns(cqreg.IdentificationWarning):
        res = cqreg.crq(formula, data).fit(0.1, cov_type="none")
    share = (data.tenure == 1).mean()
    assert any(f"{share:.0%} of the responses are exactly 0" in n for n in res.summary().notes)


def test_a_curve_can_be_drawn_on_a_logarithmic_axis():
    import matplotlib.pyplot as plt

    res = cqreg.crq("Surv(np.log(time), event) ~ s(age)", cqreg.datasets.load("lung")).fit(**QUICK)
    ax = plt.figure().add_subplot(yscale="log")
    low, high = res.plot(which="time", ax=ax).get_ylim()
    assert 0 < low < 310 < high
