"""Labels that are one label typed in different ways, and those that only look so."""

import re

import numpy as np
import pytest

import cqreg
from cqreg.formula.data.labels import variants

FULL_WIDTH = "".join(chr(ord(letter) + 0xFEE0) for letter in "relapse")
MISTYPED = [
    *("relapse;", "relapse.", "Relapse ,", "relapse?", "relapse*", "relapse_", "relapse-"),
    *("'relapse'", "\u201crelapse\u201d", "(relapse)", "re-lapse", "re lapse", "r\u00e9lapse"),
    *(FULL_WIDTH, "relapse\u200b", "\ufeffrelapse", "re\u00adlapse", "relapse\u00a0", "relapse\0"),
]


@pytest.mark.parametrize(
    "pair",
    [
        *(("relapse", label) for label in MISTYPED),
        ("no", "No."),
        ("M", '"M"'),
        ("A-", "A\u2212"),
        ("0-4", "0\u20134"),
        ("1", "\uff11"),
        ("non-smoker", "nonsmoker"),
        ("stage 1", "stage_1"),
        ("stage 1", "stage 1;"),
        ("St. Louis", "St Louis"),
        ("\u518d\u53d1", "\u518d\u53d1\u3002"),
    ],
    ids=ascii,
)
def test_variant_spellings_are_found(pair):
    assert variants(["death", *pair]) == [list(pair)]


@pytest.mark.parametrize(
    "labels",
    [
        ["A", "A+", "A-", "A*", "A'", "A++", "AB", "A/B"],
        ["5", "<5", ">5", "<=5", "5+", "-5", ".5", "5%", "$5", "5'", '5"'],
        ["1.5", "15", "1-5", "1/5", "1,5", "1:5", "1 5"],
        ["(1, 2]", "[1, 2)", "(1, 2)"],
        ["+", "-", "?", ".", "+/-", "-/+"],
        ["node", "node+", "node-"],
        ["Apoe", "Apoe-/-"],
        ["stage I-II", "stage III", "stage I/II"],
        ["day 1", "day -1", "dose 1.5", "dose 15", "dose 5%", "dose 5", "age<50", "age>50"],
        ["under<median", "under>median"],
        ["AC-T", "ACT", "A", "\u00c5"],
        ["\u304b\u304d\u304f\u3051", "\u304c\u304d\u304f\u3051"],
        ["\u0915\u092e\u0932\u0928", "\u0915\u092e\u0932\u0928\u093e"],
        [1, -1, 1.5, 15, "other"],
    ],
    ids=ascii,
)
def test_marks_with_a_meaning_raise_no_alarm(labels):
    assert variants(labels) == []


@pytest.mark.parametrize("label", ["relapse;", FULL_WIDTH, "Relapse\u200b"], ids=ascii)
@pytest.mark.parametrize(
    "response",
    [
        "Surv(time, status, cause='relapse', censored='alive')",
        "Surv(time, status == 'relapse')",
        "Surv(time, status.isin(['relapse', 'death']))",
    ],
)
def test_a_mistyped_status_is_refused_with_a_fix_that_works(lung, label, response):
    lung["status"] = np.where(lung.event, np.where(lung.index % 3, "relapse", "death"), "alive")
    expected = cqreg.crq(f"{response} ~ 1", lung).fit(0.2, cov_type="none").n_events
    lung["status"] = lung.status.mask((lung.status == "relapse") & (lung.index % 9 == 1), label)
    with pytest.raises(cqreg.DataError, match=re.escape(repr(label))) as error:
        cqreg.crq(f"{response} ~ 1", lung)
    lung["status"] = eval("lung.status" + re.search(r"with (\..+)\.$", str(error.value))[1])
    assert cqreg.crq(f"{response} ~ 1", lung).fit(0.2, cov_type="none").n_events == expected


def test_a_mistyped_level_is_merged_into_the_common_one(lung):
    lung.loc[:9, "sex"] = lung.sex[:10].replace("male", "(male)")
    with pytest.warns(cqreg.DataWarning, match=re.escape(".replace({'(male)': 'male'})")):
        cqreg.crq("Surv(time, event) ~ sex", lung)
