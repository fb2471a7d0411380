from dataclasses import replace

import numpy as np
import pytest

from stcp_jax.search.shifts import shift
from tests.results.examples import example_panel


def across(*rows, repeats=30):
    levels = np.repeat(rows, repeats, axis=0)
    return shift(replace(example_panel(4), levels=levels), slice(0, 30), slice(30, 60))


@pytest.mark.parametrize(
    ("after", "direction", "size"),
    [([4, 2, 2, 2], "up", 0.5), ([1, 1, 1, 2], "down", -0.75), ([4, 1, 1, 2], "mixed", 0)],
)
def test_the_direction_is_that_of_the_sites_that_moved(after, direction, size):
    assert across([2, 2, 2, 2], after)[:2] == (direction, size)


def test_sites_that_come_or_go_move_nothing():
    assert across([1, 1, 2, 0], [0, 0, 2, 4]) == ("mixed", 0, (0, 1, 0, 0), (0, 1, 0, 0))
    assert across([1, 1, 0, 0], [0, 0, 3, 3])[:2] == ("up", 2)


def test_only_the_nearest_time_points_with_reports_count():
    rows = ([level] * 4 for level in (4, 1, 0, 2, 4))
    assert across(*rows, repeats=[18, 12, 13, 12, 5])[:2] == ("up", 1)
    assert across([1] * 4, [0] * 4).shares_after == ()
