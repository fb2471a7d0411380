import csv
import io

import pandas as pd
import pytest

from stcp_jax.storage.files import csv_text


@pytest.mark.parametrize(
    ("cell", "written"),
    [
        ("=1+1", "'=1+1"),
        ("+A1", "'+A1"),
        ("-2+3", "'-2+3"),
        ("@SUM(A1)", "'@SUM(A1)"),
        (" =1", "' =1"),
        ("a;=1+1", "a;'=1+1"),
        ("a\r=1", "a\r'=1"),
        ("-3.5", "-3.5"),
        ('St. Mary\'s, "East"', 'St. Mary\'s, "East"'),
        ("2020-01-06", "2020-01-06"),
    ],
)
def test_text_that_a_spreadsheet_would_run_stays_text(cell, written):
    text = csv_text(pd.DataFrame({cell: [cell], "number": [-1.5]}))
    rows = list(csv.reader(io.StringIO(text, newline="")))
    assert rows == [[written, "number"], [written, "-1.5"]]
