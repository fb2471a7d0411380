import gzip

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray

from stcp_jax.data import limits
from stcp_jax.data.reading import read_panel
from tests.data.tables import clean_frame, refused, series


def diagonal(n_sites, n_times):
    rows = np.arange(max(n_sites, n_times, 4))
    columns = {"site": rows % n_sites, "time": rows % n_times, "level": rows % 2}
    return pd.DataFrame(columns).assign(lat=1, lon=1)


def test_the_limits_themselves_are_read():
    assert read_panel(diagonal(10_000, 2)).n_sites == 10_000
    assert read_panel(diagonal(2, 10_000)).n_times == 10_000
    assert series(level=range(50)).n_levels == 50


@pytest.mark.parametrize(
    ("shape", "part"),
    [((10_001, 2), "10,001 sites"), ((2, 10_001), "10,001 time"), ((9000, 9000), "81,000,000")],
)
def test_a_panel_that_is_too_large(shape, part):
    with refused(part, "limit"):
        read_panel(diagonal(*shape))


def test_too_many_levels():
    with refused("limit is 50"):
        series(level=range(51))
    with refused("limit is 50"):
        series(level=[1, 99], cuts=range(50))


def test_files_that_are_or_become_too_large(write, monkeypatch):
    sparse = write("site")
    with sparse.open("ab") as file:
        file.truncate(limits.MAX_BYTES + 1)
    with refused("limit of 500 MB"):
        read_panel(sparse)
    with refused("rows", "limit"):
        read_panel(write(gzip.compress(b"a" + b"\n" * (limits.MAX_ROWS + 1), 1)))
    with refused("row 2", "too long"):
        read_panel(write(gzip.compress(b"site,time\n" + b"," * 3_000_000, 1)))
    monkeypatch.setattr(limits, "MAX_BYTES", 1_000_000)
    with refused("expands", "limit of 1 MB"):
        read_panel(write(gzip.compress(b"a" * 2_000_000)))


def test_sparse_workbooks_parquet_and_arrays(tmp_path, monkeypatch):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD100000"] = "site", 1
    book.save(tmp_path / "book.xlsx")
    with refused("fields", "limit"):
        read_panel(tmp_path / "book.xlsx")
    with refused("rows", "limit"):
        read_panel(xarray.DataArray(np.broadcast_to(1, (10**5, 10**5)), dims=("site", "time")))
    clean_frame().to_parquet(tmp_path / "table")
    monkeypatch.setattr(limits, "MAX_ROWS", 11)
    monkeypatch.delattr("pyarrow.parquet.ParquetFile.read")  # refused from the metadata alone
    with refused("12 rows"):
        read_panel(tmp_path / "table")
