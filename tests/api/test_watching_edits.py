"""A watch that is left alone, while its file and its directory suffer what they ordinarily do."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import stcp_jax as stcp
from stcp_jax.storage.archive import write_archive
from tests.api.test_watching import MEANS, WEEKS, found, stand_ins  # noqa: F401
from tests.api.watched import frame_of, panel_of
from tests.cli.running import stcp_command
from tests.data.tables import refused

FRAME = frame_of(MEANS).astype({"level": float})


def up_to(n_times, frame=FRAME):
    return frame[frame.index < 4 * n_times].copy()


def watch(frame, out=None, **options):
    return stcp.watch(stcp.read_panel(frame), out, **options)


def blank_after(n_times):
    return FRAME.assign(level=FRAME["level"].where(FRAME.index < 4 * n_times))


def assert_same_watch(ours, theirs):
    assert (ours.history, ours.crossings) == (theirs.history, theirs.crossings)
    assert ours.panel.time_labels == theirs.panel.time_labels
    np.testing.assert_array_equal(ours.log_statistic, theirs.log_statistic)


def edited(frame, rng):
    """With one slip, which the next file may have put right."""
    weeks = frame["time"].unique()
    time = weeks[rng.integers(1, len(weeks) - 1) if rng.random() < 0.7 else -1]
    week = frame["time"] == time
    row = week & (frame["site"] == rng.choice(frame["site"]))
    rows = week if rng.random() < 0.3 else row
    match rng.integers(8):
        case 0:
            frame.loc[rows, "time"] = rng.choice(["2031", "2011"]) + time[4:]
        case 1:
            frame.loc[rows, "time"] = time[:10] + " 09:00"
        case 2:
            frame.loc[rows, "time"] = f"{pd.Timestamp(time) + pd.Timedelta(days=2):%Y-%m-%d}"
        case 3 if time != weeks[-1]:
            return frame[~week].copy()
        case 4:
            frame.loc[row, "level"] = rng.choice([1, 4, np.nan])
        case 5:
            frame.loc[row, "site"] = "misspelt"
        case 6:
            return frame.assign(time=frame["time"].str[:10] + " 12:00")
        case 7:
            return pd.concat([frame, blank_after(0)[frame.index.max() + 1 :]])
    return frame


@pytest.mark.parametrize("seed", range(8))
def test_after_any_edits_the_watch_is_a_fresh_replay_of_the_last_file(seed, tmp_path):
    rng, announced = np.random.default_rng(seed), 0
    for call, n_times in enumerate([*np.sort(rng.integers(10, 21, 6)), 20]):
        frame = edited(up_to(n_times), rng) if call < 6 else FRAME
        if call and rng.random() < 0.2:
            (tmp_path / rng.choice(["summary.json", "report.html"])).write_text("")
        repeats_from = not call or rng.random() < 0.5
        ours = watch(frame, tmp_path, from_=WEEKS[8] if repeats_from else None)
        assert_same_watch(ours, watch(frame, from_=WEEKS[8]))
        assert_same_watch(stcp.load(tmp_path), ours)
        assert (tmp_path / "report.html").read_text()
        announced += len(ours.new_alarms) - len(ours.newly_withdrawn)
        assert announced == len(ours.alarms)
    assert found(ours.alarms) == [(13, 12), (19, 18)]


def test_blank_future_rows_are_no_history_and_are_named(tmp_path, caplog):
    assert watch(blank_after(10), tmp_path).history == 10 and WEEKS[10] in caplog.text
    assert found(watch(blank_after(14), tmp_path).new_alarms) == [(13, 12)]


def test_a_stored_watch_whose_history_ran_into_blank_rows_comes_to_life(tmp_path):
    stuck = replace(
        watch(up_to(10)),
        panel=stcp.read_panel(blank_after(10)).with_blank_times(),
        history=20,
        log_statistic=np.full(20, np.nan),
        finished=True,
    )
    write_archive(tmp_path / "result.npz", (stuck, []))
    assert_same_watch(watch(blank_after(14), tmp_path), watch(up_to(14), from_=WEEKS[10]))


def test_the_last_week_may_be_emptied_and_its_alarm_is_withdrawn(tmp_path):
    watch(up_to(13), tmp_path, from_=WEEKS[8])
    assert found(watch(blank_after(12), tmp_path).newly_withdrawn) == [(13, 12)]


def test_weeks_with_no_report_are_no_steps():
    whole = panel_of(MEANS)
    silent = replace(whole, levels=whole.levels * (np.arange(20) < 12)[:, None])
    assert_same_watch(stcp.watch(silent, from_=WEEKS[8]), watch(up_to(12), from_=WEEKS[8]))


@pytest.mark.parametrize("rows", [[39], [36, 37, 38, 39]])
@pytest.mark.parametrize("corrected", [True, False])
def test_a_mistyped_year_in_the_first_file_does_not_make_the_future_history(
    tmp_path, rows, corrected
):
    mistyped = FRAME.copy()
    mistyped.loc[rows, "time"] = "2031-03-08"
    watch(up_to(10, mistyped), tmp_path)
    alarms = watch(up_to(14, FRAME if corrected else mistyped), tmp_path).alarms
    assert alarms[0].first_after == WEEKS[12]


def test_a_week_filled_in_just_before_from_is_history(tmp_path):
    watch(FRAME[FRAME["time"] != WEEKS[7]], tmp_path, from_=WEEKS[8])
    filled = watch(FRAME, tmp_path)
    assert filled.history == 8 and len(filled.alarms) == 2 and not filled.new_alarms


def test_from_may_be_the_week_that_is_due(tmp_path):
    assert watch(blank_after(10), tmp_path, from_=WEEKS[10]).history == 10
    with refused("--from"):
        watch(blank_after(10), from_=WEEKS[11])


def test_a_time_of_day_raises_no_old_alarm_again(tmp_path):
    watch(up_to(14), tmp_path, from_=WEEKS[8])
    frame = up_to(15)
    frame.loc[56:, "time"] += " 09:00"
    later = watch(frame, tmp_path)
    assert len(later.alarms) == 1 and not later.new_alarms and not later.newly_withdrawn


@pytest.mark.parametrize("content", ["", "{", "[]", '{"format": null}', "\0" * 99])
def test_a_damaged_summary_is_written_again_without_new_data(tmp_path, content):
    watch(FRAME, tmp_path, from_=WEEKS[8])
    (tmp_path / "summary.json").write_text(content)
    assert not watch(FRAME, tmp_path).new_alarms
    assert len(json.loads((tmp_path / "summary.json").read_text())["alarms"]) == 2


def test_a_page_that_could_not_be_written_does_not_go_on_saying_no_alarm(tmp_path, monkeypatch):
    def disk_full(result):
        raise OSError("No space left on device")

    watch(up_to(10), tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr("stcp_jax.report.page.render", disk_full)
        assert watch(up_to(14), tmp_path).new_alarms
    assert not (tmp_path / "report.html").exists()
    watch(up_to(14), tmp_path)
    assert "alarms=[12]" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("scale", [{"levels": [1, 3]}, {"cuts": [2]}])
def test_a_declared_scale_with_one_level_starts_a_watch_and_no_search(scale, tmp_path):
    frame = FRAME.assign(level=np.where(FRAME.index < 48, 1, 3))
    quiet = stcp.read_panel(up_to(12, frame), **scale)
    stcp.watch(quiet, tmp_path)
    assert found(stcp.watch(stcp.read_panel(frame, **scale), tmp_path).alarms)[0][1] == 12
    with refused("single level"):
        stcp.detect(quiet)


def test_only_the_watch_command_takes_a_file_with_one_level(tmp_path, capsys):
    frame, file = FRAME.assign(level=np.where(FRAME.index < 48, 1, 3)), tmp_path / "a.csv"
    up_to(12, frame).to_csv(file, index=False)
    status, _, said = stcp_command(capsys, "check", file, "--cuts", 2)
    assert status == 2 and "each cut" in said
    assert stcp_command(capsys, "watch", file, "--out", tmp_path)[0] == 0
    frame.to_csv(file, index=False)
    assert stcp_command(capsys, "watch", file, "--out", tmp_path)[1].startswith("ALARM")
