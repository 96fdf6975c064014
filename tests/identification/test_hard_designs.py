"""A quick part of the study of real designs. docs/replication/hard_designs.py runs all of it."""

import pytest
from hard.cases import CASES, score
from hard.scoring import ORDINARY


def test_the_study_is_broad_and_a_third_of_it_ordinary():
    assert len(CASES) >= 40
    assert sum(case.kind == ORDINARY for case in CASES.values()) >= len(CASES) / 3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "samples"),
    [
        ("slopes_in_a_cohort", 20),
        ("pairs_of_eyes", 20),
        ("slopes_above_three_limits", 20),
        ("slopes_on_the_age_scale", 12),
        ("slopes_of_one_cause", 8),
        ("whole_days", 6),
        ("upper_decile_of_wages", 12),
        ("top_coded_wages", 6),
        ("top_percentile_of_wages", 8),
        ("small_group_at_a_low_level", 12),
        ("group_that_enters_old", 5),
        ("line_below_the_start", 3),
        ("bend_past_follow_up", 3),
        ("curve_below_detection", 3),
        ("nearly_shared_visits", 5),
    ],
)
def test_a_case_is_right_or_says_so(name, samples):
    found = score(name, samples)
    assert found.passes(CASES[name].kind, samples)
    if CASES[name].kind != ORDINARY:
        assert found.warned > 0.8


@pytest.mark.slow
def test_intervals_allow_for_the_bias_of_a_faint_wave():
    assert score("faint_wave", 50).misses < 0.08
