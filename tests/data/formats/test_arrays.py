import numpy as np
import pandas as pd
import pytest
import xarray as xr

from stcp_jax.data.reading import read_groups, read_panel
from stcp_jax.data.steps import describe_step, label_at
from stcp_jax.posterior.requests import read_request
from tests.data.tables import noted, refused, series

LEVELS = 1 + np.arange(24).reshape(4, 2, 3) % 5


def grid(values=LEVELS, times=(0, 1, 2, 3), time=None, **attrs):
    """As it is stored, with nothing decoded."""
    return xr.Dataset(
        {
            "pr": (("time", "lat", "lon"), values, attrs),
            "time_bnds": (("time", "bnds"), np.zeros((4, 2))),
            "crs": ((), 0),
        },
        {
            "time": ("time", list(times), {"units": "days since 2001-02-28"} | (time or {})),
            "lat": np.float32([40.1, 41.1]),
            "lon": [280.0, 281.0, 282.0],
        },
    )


@pytest.fixture(params=["h5netcdf", "scipy", "stored", "decoded"])
def given(request, tmp_path):
    """A dataset as a file of either kind, or as an object."""

    def give(dataset):
        if request.param in ("stored", "decoded"):
            return dataset if request.param == "stored" else xr.decode_cf(dataset)
        dataset.to_netcdf(tmp_path / "grid", engine=request.param)
        return tmp_path / "grid"

    return give


def test_each_cell_is_a_site(given):
    panel = read_panel(given(grid()), level="pr")
    np.testing.assert_array_equal(panel.levels, LEVELS.reshape(4, 6))
    assert (panel.sites[1], panel.coordinates[1].tolist()) == ("40.1, 281", [40.1, 281])
    assert (panel.time_labels[1], panel.notes) == ("2001-03-01", ())
    with refused("'pr'", "--level"):
        read_panel(given(grid()))


def test_axes_are_known_by_their_units(given):
    data = grid().rename(time="valid_time", lat="j", lon="i")
    north, east = np.meshgrid([40.0, 41.0], [5.0, 6.0, 7.0], indexing="ij")
    data["nav_lat"] = (("j", "i"), north, {"units": "degrees_north"})
    data["nav_lon"] = (("j", "i"), east, {"units": "degrees_east"})
    panel = read_panel(given(data), level="pr")
    assert (panel.sites[-1], panel.time_labels[0]) == ("41, 7", "2001-02-28")


@pytest.mark.parametrize("fill", [{"_FillValue": np.int16(-5)}, {"missing_value": np.int16(-5)}])
def test_packed_values_with_gaps_and_a_sea(given, fill):
    stored = np.int16(LEVELS + 4)
    stored[:, 0, 0] = stored[1, 1, 2] = -5
    panel = read_panel(given(grid(stored, scale_factor=0.1, **fill)), value="pr", cuts=[0.7])
    expected = np.where(stored < 0, 0, 1 + (stored >= 7)).reshape(4, 6)[:, 1:]
    np.testing.assert_array_equal(panel.levels, expected)
    assert noted(panel, "1 of the locations")


@pytest.mark.parametrize(
    ("code", "attrs"),
    [(-32767, {"scale_factor": np.float32(0.7)}), (250, {"valid_range": [0, 100]})],
)
def test_codes_that_no_attribute_lists(code, attrs):
    stored = np.int16(LEVELS)
    stored[1, 0, 0] = code
    panel = read_panel(grid(stored, **attrs), value="pr", cuts=[2.1])
    np.testing.assert_array_equal(
        panel.levels, np.where(stored == code, 0, 1 + (stored >= 3)).reshape(4, 6)
    )


@pytest.mark.parametrize(
    ("times", "time", "labels", "step"),
    [
        ((0, 1, 2, 3), {"calendar": "360_day"}, ("2001-02-30", "2001-03-02"), "1 day"),
        ((30, 31, 32, 33), {"calendar": "360_day"}, ("2001-03-30", "2001-04-02"), "1 day"),
        ((18, 48, 78, 108), {"calendar": "360_day"}, ("2001-05-16", "2001-07-16"), "1 month"),
        ((0, 360, 720, 1080), {"calendar": "360_day"}, ("2003-02-28", "2005-02-28"), "1 year"),
        ((1093, 1094, 1095, 1096), {"calendar": "noleap"}, ("2004-02-28", "2004-03-02"), "1 day"),
    ],
)
def test_the_calendars_of_models_have_even_steps(given, times, time, labels, step):
    panel = read_panel(given(grid(times=times, time=time)), level="pr")
    assert (panel.times.tolist(), describe_step(panel)) == ([0, 1, 2, 3], step)
    assert (panel.time_labels[2], label_at(panel, 4)) == labels


def test_months_since():
    data = grid(times=(0.5, 1.5, 2.5, 3.5), time={"units": "months since 1960-01-01"})
    assert read_panel(data, level="pr").time_labels[-1] == "1960-04-01"
    with refused("cannot read 'time'", "'moons since 1960-01-01'"):
        read_panel(grid(time={"units": "moons since 1960-01-01"}), level="pr")


def test_360_days_written_as_text():
    panel = series(["2001-02-28", "2001-02-29", "2001-02-30", "2001-03-01"])
    assert panel.times.tolist() == [0, 1, 2, 3] and noted(panel, "360-day")
    cells = pd.DataFrame({"site": "a", "time": ["2001-02-30", "2001-04-01"]})
    assert read_request(panel, cells, 0, {}).times.tolist() == [2, 33]


def test_a_further_dimension_is_named(given):
    data = given(grid().assign(pr=lambda d: d.pr.expand_dims(member=[1, 2])))
    with refused("duplicate", "'member'", "--by"):
        read_panel(data, level="pr")
    assert list(read_groups(data, "member", level="pr")) == ["1", "2"]


def test_stations_with_names_in_characters(given):
    data = xr.Dataset(
        {"level": (("time", "n"), LEVELS[:, 0]), "name": ("n", np.array([b"a", b"bb", b"c"]))},
        {"time": [1, 2, 3, 4], "lat": ("n", [1.0, 2, 3]), "lon": ("n", [1.0, 2, 3])},
    )
    assert read_panel(given(data), site="name").sites == ("a", "bb", "c")


def test_a_file_that_is_cut_short(tmp_path):
    for engine in ("h5netcdf", "scipy"):
        grid().to_netcdf(path := tmp_path / engine, engine=engine)
        path.write_bytes(path.read_bytes()[:400])
        with refused("not a readable netCDF"):
            read_panel(path, level="pr")


UNSIGNED, TENTHS = {"_Unsigned": "true"}, {"scale_factor": np.float32(0.1)}


@pytest.mark.parametrize("opened", [False, True])
@pytest.mark.parametrize(
    ("dtype", "attrs"),
    [
        ("i1", UNSIGNED | TENTHS | {"valid_range": np.int8([0, 100])}),
        ("i1", UNSIGNED | TENTHS | {"valid_range": np.uint8([0, 200]).view("i1")}),
        ("i1", UNSIGNED | TENTHS | {"valid_max": np.int16(200)}),
        ("i1", UNSIGNED | TENTHS | {"valid_range": np.float32([0, 10])}),
        ("i1", UNSIGNED | TENTHS | {"valid_range": np.float32([0, 100])}),
        ("i2", TENTHS | {"valid_range": np.int16([0, 100])}),
        ("i2", TENTHS | {"valid_range": np.float64([0, 10])}),
        ("i2", TENTHS | {"valid_min": np.float32(0), "valid_max": np.float32(100)}),
        ("f4", TENTHS | {"valid_range": np.float32([0, 100])}),
    ],
)
def test_flags_beyond_the_valid_range_are_no_data(dtype, attrs, opened, tmp_path):
    stored = np.array([0, 7, 40, 250, 100, 65, 254]).astype(dtype)
    path = tmp_path / "data.nc"
    xr.Dataset({"lai": ("time", stored, attrs)}, {"time": range(7)}).to_netcdf(path, engine="scipy")
    panel = read_panel(xr.load_dataset(path) if opened else path, value="lai", cuts=[3, 6])
    np.testing.assert_allclose(panel.values[:, 0], [0, 0.7, 4, np.nan, 10, 6.5, np.nan], 1e-6)


def test_a_range_of_floats_in_unpacked_units_keeps_the_high_values():
    stored = np.int16([*range(0, 101, 2), *range(110, 1000, 50), 1200])
    attrs = TENTHS | {"valid_range": np.float32([0, 100])}
    data = xr.Dataset({"rain": ("time", stored, attrs)}, {"time": range(len(stored))})
    panel = read_panel(data, value="rain", cuts=[3])
    assert np.flatnonzero(panel.levels == 0).tolist() == [len(stored) - 1]
    assert noted(panel, "unpacked units")
