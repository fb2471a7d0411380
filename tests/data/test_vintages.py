import numpy as np
import pandas as pd
import pytest

from stcp_jax.data.panel import Panel
from stcp_jax.data.vintages import as_known, count_before, find_revision
from tests.api.watched import frame_of, panel_of
from tests.data.tables import refused


def test_what_was_known_does_not_depend_on_what_came_later():
    frame = frame_of([2] * 12 + [1] * 9 + [4] * 9)
    week = frame.index // 4
    frame["x"] = frame["x"] + 1000.0 * (week > 20)
    # Fortnightly at first, with a site that joins late.
    frame = frame[(week >= 12) | ((week % 2 == 0) & (frame["site"] != "a"))]
    options = {"covariates": ["x"], "trend": True, "site_effects": True}
    early = as_known(Panel.from_frame(frame[frame.index < 48], **options), 6)
    late = as_known(Panel.from_frame(frame[::-1], **options), 6)
    for name in ("levels", "times", "sites", "level_names", "step_size"):
        assert np.array_equal(getattr(early, name), getattr(late, name)), name
    assert np.array_equal(early.covariates.values, late.covariates.values)
    assert (late.sites, late.level_names, late.step_size) == (("b", "c", "d"), ("2", "3"), 2)
    assert late.covariates.values.std(axis=(0, 1)) == pytest.approx(1, abs=1e-5)
    assert (late.varying.values == 1).all()


def test_cuts_fix_the_levels_and_a_single_level_gets_a_second():
    assert as_known(panel_of([1, 1, 5], value="level", cuts=[2, 4, 6]), 2).n_levels == 4
    frame = frame_of([1] * 3).assign(level=[3] * 8 + [1] * 4)
    known = as_known(Panel.from_frame(frame), 2)
    assert known.n_levels == 2 and (known.levels == 1).all()


@pytest.mark.parametrize(
    "time, count",
    [("2021-01-18", 2), ("2021-01-12", 2), ("2021-02", 4), (pd.Timestamp("2021-01-18"), 2)],
)
def test_from_is_the_first_time_to_watch(time, count):
    assert count_before(panel_of([1] * 6), time) == count


@pytest.mark.parametrize("time", ["3", "2022-01-01", "2021-13-01", "18.01.2021", ""])
def test_a_time_outside_the_panel_is_refused(time):
    with refused("--from", "2021-01-04 to 2021-02-08"):
        count_before(panel_of([1] * 6), time)


def test_numbers_as_times():
    frame = frame_of([1] * 4)
    panel = Panel.from_frame(frame.assign(time=1990 + 2 * (frame.index // 4)))
    assert [count_before(panel, time) for time in (1992, "1993", 1996.0)] == [1, 2, 3]
    with refused("--from"):
        count_before(panel, 3)


def test_growth_is_no_revision_even_with_a_new_site_and_a_new_lowest_level():
    frame = frame_of([2] * 12 + [1])
    old = Panel.from_frame(frame[:48][lambda f: f["site"] != "a"], covariates=["x"])
    new = frame[(frame["site"] != "a") | (frame.index >= 48)]
    assert find_revision(old, Panel.from_frame(new, covariates=["x"])) is None
    assert find_revision(old, Panel.from_frame(frame, covariates=["x"])) == (0, 12, "a", ())


@pytest.mark.parametrize("column, value", [("level", 3), ("level", np.nan), ("x", 0.123)])
def test_a_revision_is_located(column, value):
    frame = frame_of([1] * 12).astype({"level": float})
    old = Panel.from_frame(frame, covariates=["x"])
    frame.loc[[30, 41], column] = value
    assert find_revision(old, Panel.from_frame(frame, covariates=["x"])) == (7, 2, "c", ())


def test_other_data_are_refused_by_name():
    frame = frame_of([1] * 20)
    old = Panel.from_frame(frame)
    for changed, options, words in [
        (frame[8:], {}, ["time points", "2021-01-04"]),
        (frame[:-4], {}, ["time points", "2021-05-17"]),
        (frame[frame["site"] != "b"], {}, ["sites", "'b'"]),
        (frame.assign(lat=frame["lat"] + (frame["site"] == "c")), {}, ["moved", "'c'"]),
        (frame.assign(level=3 - frame["level"]), {}, ["100%", "--level"]),
        (frame, {"levels": [2, 1]}, ["--levels"]),
        (frame, {"cuts": [2]}, ["--cuts", "'2'"]),
        (frame, {"covariates": ["x"]}, ["--covariate", "'x'"]),
        (frame, {"site_effects": True}, ["--site-effects"]),
    ]:
        with refused(*words):
            find_revision(old, Panel.from_frame(changed, **options))
