import json
from pathlib import Path

import numpy as np
import pytest

import stcp_jax as stcp
from stcp_jax.api import watching
from stcp_jax.report.prose.watching import status
from stcp_jax.storage import watching as storage
from stcp_jax.storage.directory import locked
from tests.api.watched import MeanShift, frame_of, panel_of
from tests.cli.running import stcp_command
from tests.data.tables import refused
from tests.search.scores import Planted

MEANS = [1] * 12 + [3] * 6 + [1] * 2
WEEKS = panel_of(MEANS).time_labels


@pytest.fixture(autouse=True)
def stand_ins(monkeypatch):
    monkeypatch.setattr(watching, "ModelStatistic", MeanShift)
    monkeypatch.setattr(MeanShift, "spans", [])
    monkeypatch.setattr("stcp_jax.report.page.render", lambda result: repr(result))


def found(alarms):
    return [(alarm.raised_at, alarm.index) for alarm in alarms]


def contents(directory):
    files = (path for path in directory.iterdir() if path.name != ".stcp-lock")
    return {path.name: (path.read_bytes(), path.stat().st_mtime_ns) for path in files}


def test_one_by_one_is_all_at_once_and_each_step_is_taken_once(tmp_path):
    calls = [stcp.watch(panel_of(MEANS[:n]), tmp_path) for n in range(8, 21)]
    assert [end for _, end in MeanShift.spans] == list(range(9, 21))
    replayed = stcp.watch(panel_of(MEANS), from_=WEEKS[8])
    assert calls[-1].alarms == replayed.alarms == stcp.load(tmp_path).alarms
    assert np.array_equal(calls[-1].log_statistic, replayed.log_statistic, equal_nan=True)
    assert found(alarm for call in calls for alarm in call.new_alarms) == [(13, 12), (19, 18)]


def test_the_same_data_again_change_nothing(tmp_path):
    assert stcp.watch(panel_of(MEANS), tmp_path, from_=WEEKS[8]).new_alarms
    before = contents(tmp_path)
    again = stcp.watch(panel_of(MEANS), tmp_path, from_=WEEKS[8])
    assert contents(tmp_path) == before and len(again.alarms) == 2 and not again.new_alarms


def test_a_revision_is_worked_through_and_can_withdraw_an_alarm(tmp_path, caplog):
    stcp.watch(panel_of([1] * 12 + [3]), tmp_path, from_=WEEKS[8])
    MeanShift.spans.clear()
    corrected = stcp.watch(panel_of([1] * 14), tmp_path)
    assert MeanShift.spans == [(1, 13), (1, 14)]
    assert not corrected.alarms and found(corrected.newly_withdrawn) == [(13, 12)]
    assert f"4 earlier reports changed, the first at {WEEKS[12]}" in caplog.text
    later = stcp.watch(panel_of([1] * 15), tmp_path)
    assert not later.newly_withdrawn and found(later.withdrawn) == [(13, 12)]


def test_an_alarm_that_survives_a_revision_is_not_raised_again(tmp_path):
    stcp.watch(panel_of([1] * 12 + [3]), tmp_path, from_=WEEKS[8])
    revised = stcp.watch(panel_of([1] * 11 + [3] * 3), tmp_path)
    assert found(revised.alarms) == [(12, 11)]
    assert not revised.new_alarms and not revised.newly_withdrawn


def test_a_week_that_comes_late_into_the_history(tmp_path):
    frame = frame_of(MEANS)
    stcp.watch(stcp.read_panel(frame[frame["time"] != WEEKS[3]]), tmp_path, from_=WEEKS[8])
    filled = stcp.watch(panel_of(MEANS), tmp_path)
    assert filled.history == 8 and not filled.new_alarms
    assert filled.alarms == stcp.watch(panel_of(MEANS), from_=WEEKS[8]).alarms


def test_a_kill_at_any_write_loses_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(watching, "_SECONDS_BETWEEN_SAVES", -1)
    panel, replace = panel_of(MEANS[:14]), Path.replace
    whole = stcp.watch(panel, from_=WEEKS[10])
    for survived in range(100):
        out, writes = tmp_path / str(survived), iter(range(survived))

        def dying(source, target, writes=writes):
            if next(writes, None) is None:
                raise KeyboardInterrupt
            return replace(source, target)

        with monkeypatch.context() as patch:
            patch.setattr(Path, "replace", dying)
            try:
                stcp.watch(panel, out, from_=WEEKS[10])
                break
            except KeyboardInterrupt:
                pass
        resumed = stcp.watch(panel, out, from_=WEEKS[10])
        assert resumed.new_alarms == whole.alarms != ()
        assert np.array_equal(stcp.load(out).log_statistic, whole.log_statistic, equal_nan=True)
        assert (out / "report.html").exists()
    assert 10 < survived < 99


def test_other_options_and_other_directories_are_refused(tmp_path):
    panel = panel_of(MEANS)
    stcp.watch(panel, tmp_path, from_=WEEKS[8], patience=50)
    before = contents(tmp_path)
    for options, words in [
        ({"patience": 1000}, ["--patience 50", "--overwrite"]),
        ({"seed": 1}, ["--seed 0"]),
        ({"from_": WEEKS[9]}, ["--from", WEEKS[7]]),
        ({"patience": 0}, ["--patience", "at least 2"]),
        ({"patience": float("nan")}, ["--patience"]),
    ]:
        with refused(*words):
            stcp.watch(panel, tmp_path, **options)
    with locked(tmp_path), refused("Another run"):
        stcp.watch(panel, tmp_path)
    with refused("already holds"):
        stcp.detect(panel, out=tmp_path, min_segment=2)
    assert contents(tmp_path) == before and stcp.watch(panel, tmp_path).patience == 50
    assert stcp.watch(panel, tmp_path, overwrite=True).history == 20
    (tmp_path / storage.ARCHIVE).unlink()
    with refused("summary.json", "no watch"):
        stcp.watch(panel, tmp_path)


def test_the_command_says_one_line(tmp_path, capsys):
    def line(n_times):
        frame_of(MEANS[:n_times]).to_csv(tmp_path / "a.csv", index=False)
        code, printed, _ = stcp_command(capsys, "watch", tmp_path / "a.csv", "--out", tmp_path)
        assert code == 0 and printed.count("\n") == 1
        return printed

    assert line(10).startswith("No alarm: 10 time points taken as history.")
    assert line(11).startswith(f"No alarm up to {WEEKS[10]}. The statistic is 0.5, against 1,000.")
    assert line(14).startswith(f"ALARM on {WEEKS[12]}: a change since {WEEKS[12]}, up 2.0 levels")
    (alarm,) = json.loads((tmp_path / "summary.json").read_text())["alarms"]
    assert (alarm["raised_at"], alarm["index"], alarm["sites"]) == (13, 12, ["a", "b"])
    assert alarm["log_statistic"] > np.log(1000) and alarm["new"]
    for again in (line(14), line(15)):
        assert again.startswith("No new alarm") and f"last alarm was on {WEEKS[12]}" in again


def test_a_change_that_grows_after_its_alarm_is_told_as_it_now_stands():
    def line(means):
        return status(stcp.watch(panel_of(means), from_=WEEKS[8]))

    assert "latest reports" not in line([1] * 12 + [3])
    grown = line([1] * 12 + [3, 5])
    assert "up 2.0 levels" in grown and "the latest reports are up 4.0 levels" in grown
    assert "latest reports" not in line([1] * 12 + [3] * 14)
    assert "the latest reports are down 2.0 levels" in line([1] * 12 + [5] * 4 + [3] * 2)


def test_an_alarm_says_what_it_rests_on_and_later_that_it_was_a_spike(tmp_path, caplog):
    first = stcp.watch(panel_of([3] * 12 + [1]), tmp_path, from_=WEEKS[8])
    assert "rests on one time point, the last" in status(first)
    for n_after in (1, 2):
        later = stcp.watch(panel_of([3] * 12 + [1] + [3] * n_after), tmp_path)
        assert later.alarms[0].direction == "down" and "rests on" not in status(later)
        for said in (status(later), *later.warnings):
            assert f"at {WEEKS[12]} did not last. It is a spike: the levels fell" in said
    assert caplog.text.count("It is a spike") == 1
    assert not stcp.watch(panel_of([3] * 12 + [1] * 2), from_=WEEKS[8]).warnings


def test_an_alarm_that_comes_after_a_spike_has_its_direction(monkeypatch):
    def late(self, span, restarted):
        return Planted({14: 30} if span == (1, 17) else {}).evidence(*span)

    monkeypatch.setattr(MeanShift, "full", late)
    monkeypatch.setattr(MeanShift, "quick", lambda *_: (np.array([np.inf]), None))
    (alarm,) = stcp.watch(panel_of([3] * 12 + [1] * 2 + [3] * 3), from_=WEEKS[8]).alarms
    assert (alarm.index, alarm.direction, alarm.size) == (14, "down", -2)
