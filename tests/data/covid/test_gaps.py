import numpy as np

from stcp_jax.data.covid.gaps import unreported_weeks


def test_a_zero_is_a_gap_only_between_busy_weeks():
    cases = np.array([[0, 30, 0, 0, 90, 0, 2, 0, 40, 0]], dtype=float).T
    assert np.flatnonzero(unreported_weeks(cases, np.array(["A"]))).tolist() == [2, 3, 9]


def test_small_counties_are_caught_when_their_whole_state_falls_silent():
    cases = np.outer([0, 5, 0, 5, 1, 0, 1], np.ones(40))
    cases[2, 30:] = 5
    found = unreported_weeks(cases, np.repeat(["A", "B"], [30, 10]))
    assert np.argwhere(found).tolist() == [[2, county] for county in range(30)]
