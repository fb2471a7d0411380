import numpy as np
import pytest

from stcp_jax.data.instants import places_among


@pytest.mark.parametrize(
    ("labels", "among", "places"),
    [
        (["2021-01-11T09:00:00", "2021-01-03"], ["2021-01-04", "2021-01-11"], [1, 0]),
        (["2021-02-28", "2031-03-08"], ["2021-02-22", "2021-03-01", "2021-03-08"], [1, np.nan]),
        (["2021-02-30T00:00:00"], ["2021-02-29", "2021-02-30", "2021-03-01"], [1]),
        (["10.0", "9.5", "-3"], ["8", "9", "10"], [2, np.nan, np.nan]),
        (["3"], ["2021-01-04", "2021-01-11"], [np.nan]),
        ([], ["1", "2"], []),
    ],
)
def test_a_time_is_found_however_it_is_written(labels, among, places):
    np.testing.assert_array_equal(places_among(labels, among), places)
