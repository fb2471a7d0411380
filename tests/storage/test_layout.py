import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import stcp_jax as stcp
from stcp_jax.results.provenance import data_hash
from stcp_jax.storage.layout import FILES, write_files
from tests.results.examples import (
    assert_same,
    example_detection,
    example_fit,
    example_groups,
    example_panel,
)

SITES = ("=1+1", "Zürich", "007")


@pytest.fixture(scope="module")
def result():
    outline = [[[[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]]]]
    panel = replace(example_panel(3), sites=SITES, boundaries=(outline, [], []))
    result = example_detection(panel, prior=stcp.Prior.preset("paper"))
    result.fit.present["beta"][0] = False
    result.fit.draws["sigma_u"][:] = 1
    return result


@pytest.fixture(scope="module")
def saved(result, tmp_path_factory):
    write_files(result, directory := tmp_path_factory.mktemp("saved"))
    return directory


def test_a_result_is_restored_whole(result, saved):
    loaded = stcp.load(saved)
    assert_same(loaded, result)
    assert loaded.prior == result.prior and loaded.fit.posterior.equals(result.fit.posterior)
    pd.testing.assert_frame_equal(loaded.fit.checks.table(), result.fit.checks.table())


@pytest.mark.parametrize("make", [example_fit, example_groups, lambda: example_detection(fit=None)])
def test_every_other_kind_is_restored_whole(make, tmp_path):
    write_files(result := make(), tmp_path)
    assert_same(stcp.load(tmp_path), result)
    assert {path.name for path in tmp_path.iterdir()} <= {*FILES, "groups"}


def test_the_summary_is_strict_json_with_the_promised_keys(result, saved):
    summary = json.loads((saved / "summary.json").read_text(), parse_constant=pytest.fail)
    assert (summary["format"], summary["seed"], summary["warnings"]) == (1, 0, [])
    assert summary["data_hash"] == data_hash(result.panel)
    panel = summary["panel"]
    assert (panel["sites"], panel["times"], panel["levels"]) == (3, 60, 4)
    assert panel["missing"] == (result.panel.levels == 0).sum() == 180 - sum(panel["level_counts"])
    change = summary["changepoints"][0]
    assert (change["index"], change["credible_set"]) == (20, [18, 19, 20, 21, 22])
    assert (change["last_before"], change["first_after"]) == ("2020-05-18", "2020-05-25")
    whole, short, later = summary["tests"][:3]
    assert (whole["start"], whole["end"], whole["index"], whole["verdict"]) == (1, 60, 20, "change")
    assert whole["log_bf_error"] == 0.1 and whole["probability"] > 0.99
    assert len(later["log_evidence"]) == 41 and short["log_bf"] is short["index"] is None
    rows = {(row["name"], row["segment"]): row for row in summary["parameters"]}
    assert {("gamma[z1,=1+1]", 2), ("omega[z1]", 1), ("cutpoint[2]", None)} <= set(rows)
    assert ("beta[x1]", 1) not in rows and rows["sigma_u", None]["rhat"] is None
    draws = result.fit.draws["beta"][:, :, 1]
    expected = [draws.mean(), draws.std(ddof=1), *np.quantile(draws, [0.025, 0.975])]
    found = [rows["beta[x1]", 2][key] for key in ("mean", "sd", "lower", "upper")]
    assert found == pytest.approx(expected)


def test_findings_are_in_the_summary_and_their_table(result, saved):
    first, second = json.loads((saved / "summary.json").read_text())["findings"]
    assert (first["index"], first["first_after"], first["direction"]) == (20, "2020-05-25", "up")
    assert (second["grade"], second["counted"], second["direction"]) == ("decisive", True, "down")
    table = pd.read_csv(saved / "findings.csv")
    assert table["credible_set"][1] == "43 44 45 46 47"
    assert table["size"].tolist() == pytest.approx([finding.size for finding in result.findings])


def test_each_groups_findings_are_listed_at_the_top(tmp_path):
    write_files(groups := example_groups(), tmp_path)
    assert [finding.index for finding in groups.findings["site2"]] == [20, 45]
    records = json.loads((tmp_path / "summary.json").read_text())["groups"]
    assert [len(record["findings"]) for record in records] == [2, 2, 2, 0]
    table = pd.read_csv(tmp_path / "findings.csv")
    assert table.query("group == 'site3'")["index"].tolist() == [20, 45]


def test_the_tables_are_tidy(result, saved):
    tables = {path.stem: pd.read_csv(path, dtype=str) for path in saved.glob("*.csv")}
    assert tables["latent"]["site"][:3].tolist() == ["'=1+1", "Zürich", "007"]
    assert tables["tests"]["index"].fillna("").tolist() == ["20", "", "45", "29", ""]
    assert tables["changepoints"]["credible_set"][1] == "43 44 45 46 47"
    assert tables["sensitivity"]["kappa"].tolist() == ["6.4", "640.0"]
    later = tables["evidence"].astype(float).query("start == 21 and end == 60")
    assert later.set_index("index")["log_evidence"].idxmax() == 45
    totals = tables["dates"]["probability"].astype(float).groupby(tables["dates"]["changepoint"])
    np.testing.assert_allclose(totals.sum(), 1)


def test_arviz_opens_and_plots_the_posterior(result, saved):
    arviz = pytest.importorskip("arviz")
    pytest.importorskip("matplotlib").use("Agg")
    data = arviz.from_netcdf(saved / "posterior.nc")
    slopes = data.posterior["gamma"].sel(site="Zürich", varying="z1", segment=2)
    np.testing.assert_array_equal(slopes, result.fit.draws["gamma"][:, :, 1, 0, 1])
    assert len(arviz.summary(data, var_names=["intercept", "cutpoint"])) == 5
    assert arviz.plot_trace(data, var_names=["beta"]) is not None


def test_the_data_hash_follows_the_numbers_and_the_names():
    panel = example_panel()
    doubled = replace(panel.covariates, scale=2 * panel.covariates.scale)
    changes = [
        {"levels": panel.levels[::-1]},
        {"sites": panel.sites[::-1]},
        {"covariates": doubled},
    ]
    assert len({data_hash(replace(panel, **change)) for change in [{}, *changes]}) == 4
    assert data_hash(replace(panel, levels=panel.levels.astype(np.int8))) == data_hash(panel)


@pytest.mark.parametrize(
    ("summary", "archive", "message"),
    [
        (None, None, "No result in"),
        ("{", None, "damaged"),
        ("[]", None, "damaged"),
        ('{"format": 2}', None, "format 2.*Upgrade"),
        ('{"format": 1}', None, "Cannot read.*result.npz"),
        ('{"format": 1}', np.frombuffer(b'{"Popen": {}}', np.uint8), "damaged"),
        ('{"format": 1}', np.array([{}], dtype=object), "damaged"),
    ],
)
def test_what_cannot_be_loaded_is_refused_by_name(tmp_path, summary, archive, message):
    if summary is not None:
        (tmp_path / "summary.json").write_text(summary)
    if archive is not None:
        np.savez(tmp_path / "result.npz", tree=archive)
    with pytest.raises(stcp.InputError, match=message):
        stcp.load(tmp_path)


def test_a_format_1_result_still_opens():
    """The stored directory came from a real run. It must never be written again."""
    directory = Path(__file__).parents[1] / "results" / "format_1"
    summary = json.loads((directory / "summary.json").read_text())
    result = stcp.load(directory)
    assert result.changepoints == [change["index"] for change in summary["changepoints"]] != []
    assert list(result.changes[0].credible_set) == summary["changepoints"][0]["credible_set"]
    (finding,) = result.findings
    assert "findings" not in summary and (finding.grade, finding.direction) == ("decisive", "up")
    assert (finding.index, finding.log_bf) == (result.changes[0].index, result.changes[0].log_bf)
    assert result.tests[0].log_bf == summary["tests"][0]["log_bf"]
    assert data_hash(result.panel) == summary["data_hash"]
    means = [row["mean"] for row in summary["parameters"]]
    np.testing.assert_allclose(result.fit.summary()["mean"], means)
    assert result.fit.checks.table()["check"].tolist() == [c["check"] for c in summary["checks"]]


def test_stored_findings_are_restored_as_they_were_told():
    """This directory too came from a real run, and must never be written again."""
    directory = Path(__file__).parents[1] / "results" / "format_1_findings"
    (told,) = json.loads((directory / "summary.json").read_text())["findings"]
    (finding,) = stcp.load(directory).findings
    for key, value in told.items():
        np.testing.assert_equal(getattr(finding, key), value)
