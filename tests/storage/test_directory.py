import os
from pathlib import Path

import pytest

import stcp_jax as stcp
from stcp_jax.storage.directory import claim
from tests.results.examples import assert_same, example_detection, example_fit, example_groups


@pytest.fixture(autouse=True)
def short_report(monkeypatch):
    def write_report(result, directory):
        (directory / "report.html").write_text(repr(result))

    monkeypatch.setattr("stcp_jax.storage.directory.write_report", write_report)


@pytest.fixture(scope="module")
def fit():
    return example_fit()


def names(directory):
    return {path.name for path in directory.iterdir()} - {".stcp-lock"}


def test_a_finished_result_is_replaced_only_on_request(fit, tmp_path):
    example_groups().save(tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(stcp.InputError, match=r"finished result.*`overwrite=True`"):
        fit.save(tmp_path)
    assert isinstance(stcp.load(tmp_path), stcp.Groups)
    fit.save(tmp_path, overwrite=True)
    assert_same(stcp.load(tmp_path), fit)
    tables = {
        f"{name}.csv"
        for name in ("changepoints", "parameters", "effects", "slopes", "latent", "checks")
    }
    others = {"summary.json", "result.npz", "posterior.nc", "report.html", "notes.txt"}
    assert names(tmp_path) == tables | others


def test_a_users_file_with_one_of_our_names_is_not_replaced(fit, tmp_path):
    (tmp_path / "tests.csv").write_text("mine")
    with pytest.raises(stcp.InputError, match=r"already holds tests\.csv"):
        fit.save(tmp_path)
    assert names(tmp_path) == {"tests.csv"}


def test_two_runs_cannot_share_a_directory(fit, tmp_path):
    with claim(tmp_path, {}, overwrite=False) as checkpoint:
        checkpoint.put("piece", 1)
        with pytest.raises(stcp.InputError, match="Another run"):
            fit.save(tmp_path, overwrite=True)
        assert checkpoint.get("piece") == 1


def test_a_path_through_a_file_is_refused(fit, tmp_path):
    (tmp_path / "file").touch()
    for path in (tmp_path / "file", tmp_path / "file" / "below"):
        with pytest.raises(stcp.InputError, match="Cannot write"):
            fit.save(path)


def test_an_empty_name_is_not_the_current_directory(fit, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(stcp.InputError, match="empty"):
        fit.save("")


def test_a_read_only_directory_is_refused(fit, tmp_path):
    tmp_path.chmod(0o555)
    if os.access(tmp_path, os.W_OK):
        pytest.skip("this user can write anywhere")
    with pytest.raises(stcp.InputError, match="Permission denied"):
        fit.save(tmp_path)


def test_a_failure_in_the_report_does_not_lose_the_result(fit, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("stcp_jax.storage.directory.write_report", lambda result, directory: 1 / 0)
    fit.save(tmp_path)
    assert_same(stcp.load(tmp_path), fit)
    assert "report could not be made (ZeroDivisionError" in caplog.text


def test_a_stop_while_files_are_moved_in_leaves_no_summary_and_can_be_redone(tmp_path, monkeypatch):
    result, move = example_detection(), Path.replace

    def stop_at_the_table(source, target):
        if target == tmp_path / "tests.csv":
            raise KeyboardInterrupt
        return move(source, target)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Path, "replace", stop_at_the_table)
        result.save(tmp_path)
    assert "summary.json" not in names(tmp_path)
    result.save(tmp_path)
    assert_same(stcp.load(tmp_path), result)
