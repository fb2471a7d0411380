"""watch_format_1 was written by the first release with `stcp watch`. Never regenerate it."""

import json
import shutil
from pathlib import Path

import pytest

import stcp_jax as stcp
from tests.data.tables import refused

STORED = Path(__file__).with_name("watch_format_1")


@pytest.fixture
def directory(tmp_path):
    return Path(shutil.copytree(STORED, tmp_path / "watch"))


def test_a_stored_watch_opens_whole(directory):
    watch, old = stcp.load(directory), json.loads((directory / "summary.json").read_text())
    assert [(c.raised_at, c.index, c.silence) for c in watch.crossings] == [(22, 20, None)]
    assert [alarm.index for alarm in watch.withdrawn] == [41] and not watch.new_alarms
    (directory / "summary.json").unlink()
    stcp.watch(watch.panel, directory)
    new = json.loads((directory / "summary.json").read_text())
    for key in ("kind", "history", "log_threshold", "times", "log_statistic", "data_hash"):
        assert new[key] == old[key]
    for key in ("alarms", "withdrawn"):
        assert all(a.items() <= b.items() for a, b in zip(old[key], new[key], strict=True))
    assert watch.alarms[0].first_after in (directory / "report.html").read_text()


def test_a_later_format_or_a_damaged_file_is_refused_and_left_alone(directory):
    panel, summary = stcp.load(directory).panel, directory / "summary.json"
    (directory / "result.npz").write_bytes(b"PK")
    with refused("result.npz", "damaged"):
        stcp.watch(panel, directory)
    summary.write_text('{"format": 99}')
    with refused("format 99"):
        stcp.watch(panel, directory)
    assert (directory / "result.npz").read_bytes() == b"PK"
