import numpy as np
import pytest

from stcp_jax.data.reading import read_panel
from tests.data.tables import refused


@pytest.fixture
def values(write):
    def read(cells, delimiter=";", other="1", **options):
        rows = [["site", "time", "level", "other"]]
        rows += [["a", str(i), f'"{cell}"', f'"{other}"'] for i, cell in enumerate(["-9", *cells])]
        path = write("\n".join(map(delimiter.join, rows)))
        return read_panel(path, cuts=[-8], **options).values[1:, 0].tolist()

    return read


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,234", "2,5"], [1.234, 2.5]),
        (["1,234", "1,000,000"], [1234, 1e6]),
        (["1.234", "1.234,5"], [1234, 1234.5]),
        (["0,123"], [0.123]),
        (["1\u202f234,5", "1'000"], [1234.5, 1000]),
        (["12,34,567"], [1234567]),
        (["−1.5e-3", "+.5"], [-0.0015, 0.5]),
        (["1", "N/A", "", "-", "null"], [1, *[np.nan] * 4]),
    ],
)
def test_the_column_settles_its_marks(values, cells, expected):
    np.testing.assert_array_equal(values(cells), expected)


@pytest.mark.parametrize(("cell", "delimiter"), [("1,234", ","), ("1,234", ";"), ("1.234", ";")])
def test_a_mark_that_could_be_either_is_asked_about(values, cell, delimiter):
    with refused("row 3", cell, "--decimal"):
        values([cell], delimiter)
    mark, other = (".", ",") if "." in cell else (",", ".")
    assert values([cell], delimiter, decimal=mark) == [1.234]
    assert values([cell], delimiter, decimal=other) == [1234]
    assert values([cell], delimiter, other=f"2{mark}5") == [1.234]
    assert values([cell], delimiter, other=f"2{other}5") == [1234]


def test_a_point_is_decimal_in_a_comma_separated_file(values):
    assert values(["1.234"], ",") == [1.234]


@pytest.mark.parametrize("cell", ["<5", "inf", "1e999", "1_000", "1,2,3", "2,5", "5%"])
def test_what_is_not_plainly_a_number_is_refused(values, cell):
    with refused("row 5", cell):
        values(["1.5", "3.5", cell])
