import errno
import inspect
import json
from dataclasses import replace

import numpy as np
import pytest

import stcp_jax as stcp
from stcp_jax.storage import files
from tests.api import fakes
from tests.results.examples import assert_same, peaked_evidence

pytestmark = pytest.mark.usefixtures("kernels")


class Counted:
    """Counts the spans that it scores, and is interrupted at the call numbered `stop_at`."""

    def __init__(self, stop_at=None):
        self.seeds, self.stop_at = [], stop_at

    def __call__(self, span, settings, seed, update):
        self.seeds.append(seed)
        if len(self.seeds) == self.stop_at:
            raise KeyboardInterrupt
        return fakes.weigh(span, settings, seed, update)


def test_the_search_ends_with_the_fit_that_fit_gives(panel):
    result = stcp.detect(panel, seed=3, draws=50)
    assert result.changepoints == [20, 45] and type(result.changepoints[0]) is int
    alone = stcp.fit(panel, np.array([45, 20]), seed=np.int64(3), draws=50)
    assert_same(result.fit.draws, alone.draws)
    assert set(result.fit.warnings) <= set(result.warnings)


def test_each_span_has_a_seed_of_its_own_whatever_else_is_scored(panel, kernels):
    kernels(weigh=(full := Counted()))
    assert stcp.detect(panel, final_fit=False).fit is None
    kernels(weigh=(greedy := Counted()))
    stcp.detect(panel, final_fit=False, n_changepoints=2)
    kernels(weigh=(other := Counted()))
    stcp.detect(panel, final_fit=False, seed=1)
    assert len(set(full.seeds)) == len(full.seeds) == 4
    assert set(greedy.seeds) < set(full.seeds) and not set(other.seeds) & set(full.seeds)


def test_doubts_about_a_verdict_are_said(panel, kernels):
    strong = ((6.4, peaked_evidence(60, {30: 20})),)
    evidence = peaked_evidence(60, {30: 7.6}, sensitivity=strong, warnings=("EP stalled.",))
    by_length = {60: evidence, 30: peaked_evidence(30, {})}  # the whole, and its trial cut's parts
    kernels(weigh=lambda span, *arguments: by_length[span.n_times])
    result = stcp.detect(replace(panel, notes=("A row was odd.",)), final_fit=False)
    text = " ".join(result.warnings)
    assert result.tests[0].uncertain and "within numerical error" in text
    assert "'none' becomes 'change' at kappa = 6.4" in text
    assert "time points 1-60: EP stalled." in text and result.warnings[0] == "A row was odd."


def test_doubt_about_an_edge_is_not_blamed_on_the_bayes_factor(panel, kernels):
    by_length = {60: peaked_evidence(60, {5: 30, 30: 30.2}), 30: peaked_evidence(30, {})}
    kernels(weigh=lambda span, *arguments: by_length[span.n_times])
    result = stcp.detect(panel, final_fit=False)
    text = " ".join(result.warnings)
    assert result.tests[0].uncertain and "swap the verdicts 'change' and 'edge'" in text
    assert "Bayes factor" not in text


def test_evidence_that_is_not_a_number_is_never_a_verdict(panel, kernels):
    good = peaked_evidence(60, {})
    answers = [good, replace(good, log_bf=np.nan)]
    kernels(weigh=lambda *arguments: answers.pop())
    assert "computed again" in stcp.detect(panel, final_fit=False).warnings[0]
    kernels(weigh=lambda *arguments: np.linalg.cholesky(-np.eye(2)))
    with pytest.raises(stcp.NumericalError, match=r"time points 1-60.*positive definite"):
        stcp.detect(panel)


def test_the_published_method_implies_the_papers_model_and_keeps_first_dates(panel):
    result = stcp.detect(panel, method="published", kappa="dimension", final_fit=False)
    assert result.prior == replace(stcp.Prior.preset("paper"), kappa="dimension")
    assert (result.changes[0].start, result.changes[0].end) == (1, 60)


@pytest.mark.parametrize(
    ("call", "options", "message"),
    [
        (stcp.detect, {"seed": -1}, "`seed`"),
        (stcp.detect, {"min_segment": 0}, "`min_segment`"),
        (stcp.detect, {"min_segment": 2.5}, "whole number"),
        (stcp.detect, {"threshold": 0.5}, "`threshold`"),
        (stcp.detect, {"threshold": float("nan")}, "`threshold`"),
        (stcp.detect, {"threshold": "10"}, "`threshold`"),
        (stcp.detect, {"n_changepoints": 4}, "needs 61 time points"),
        (stcp.detect, {"kinds": ["slope"]}, "Unknown kind"),
        (stcp.detect, {"kinds": []}, "Unknown kind"),
        (stcp.detect, {"model": "simple"}, "Unknown model"),
        (stcp.detect, {"kappa": -1}, "kappa"),
        (stcp.detect, {"sweeps": 100}, "only to `method='published'`"),
        (stcp.detect, {"method": "published", "model": "full"}, "published"),
        (stcp.detect, {"method": "published", "sensitivity": True}, "neither"),
        (stcp.fit, {"changepoints": [60]}, "not inside the panel"),
        (stcp.fit, {"changepoints": [0]}, "at least 1"),
        (stcp.fit, {"changepoints": [5, 5]}, "twice"),
        (stcp.fit, {"changepoints": 5}, "a list"),
        (stcp.fit, {"changepoints": [5, 30], "method": "published"}, "one changepoint at most"),
        (stcp.fit, {"dtype": "float16"}, "Unknown dtype"),
        (stcp.fit, {"draws": 3}, "`draws`"),
    ],
)
def test_a_bad_setting_is_refused_before_anything_is_written(
    panel, tmp_path, call, options, message
):
    with pytest.raises(stcp.InputError, match=message):
        call(panel, out=tmp_path / "result", **options)
    assert not (tmp_path / "result").exists()


def test_options_are_keyword_only_and_the_data_must_be_a_panel():
    for call, positional in ((stcp.detect, ["panel"]), (stcp.fit, ["panel", "changepoints"])):
        parameters = inspect.signature(call).parameters.values()
        assert [p.name for p in parameters if p.kind != p.KEYWORD_ONLY] == positional
        with pytest.raises(stcp.InputError, match="from_frame"):
            call("levels.csv")


@pytest.fixture
def stopped(panel, kernels, tmp_path):
    """A directory whose search was interrupted after two spans of four."""
    kernels(weigh=Counted(stop_at=3))
    with pytest.raises(KeyboardInterrupt):
        stcp.detect(panel, draws=25, out=tmp_path)
    kernels()
    return tmp_path


def test_a_search_resumes_without_scoring_a_span_twice(panel, kernels, stopped):
    with pytest.raises(stcp.InputError, match="has not finished"):
        stcp.load(stopped)
    kernels(weigh=(resumed := Counted()))
    stcp.detect(panel, draws=25, out=stopped)
    assert len(resumed.seeds) == 2 and not (stopped / "stcp-checkpoint").exists()
    assert_same(stcp.load(stopped), stcp.detect(panel, draws=25))


def test_a_checkpoint_from_before_the_threshold_was_a_setting_resumes(panel, kernels, stopped):
    path = stopped / "stcp-checkpoint" / "run.json"
    identity = json.loads(path.read_text())
    del identity["threshold"]
    path.write_text(json.dumps(identity))
    kernels(weigh=(resumed := Counted()))
    stcp.detect(panel, draws=25, out=stopped)
    assert len(resumed.seeds) == 2


def test_a_checkpoint_of_other_data_or_settings_is_refused_and_kept(panel, stopped):
    before = sorted(stopped.rglob("*.npz"))
    with pytest.raises(stcp.InputError, match="seed was 0"):
        stcp.detect(panel, draws=25, seed=1, out=stopped)
    with pytest.raises(stcp.InputError, match="the data changed"):
        stcp.detect(replace(panel, levels=panel.levels[::-1]), draws=25, out=stopped)
    with pytest.raises(stcp.InputError, match="the prior changed"):
        stcp.detect(panel, draws=25, model=stcp.Prior(scale=1.0), out=stopped)
    assert sorted(stopped.rglob("*.npz")) == before != []
    result = stcp.detect(panel, draws=25, seed=1, out=stopped, overwrite=True)
    assert_same(result, stcp.detect(panel, draws=25, seed=1))


def test_a_damaged_piece_of_a_checkpoint_is_computed_again(panel, stopped, caplog):
    piece = stopped / "stcp-checkpoint" / "span-1-60.npz"
    piece.write_bytes(piece.read_bytes()[:200])
    assert_same(stcp.detect(panel, draws=25, out=stopped), stcp.detect(panel, draws=25))
    assert "computed again" in caplog.text


@pytest.mark.parametrize("writes", [0, 2, 5, 7, 12])
def test_a_full_disk_loses_nothing(panel, monkeypatch, tmp_path, writes):
    old = stcp.fit(panel, draws=25, out=tmp_path)
    left = iter(range(writes))

    def fsync(descriptor):
        if next(left, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(stcp.InputError, match="No space left"):
        patch.setattr(files.os, "fsync", fsync)
        stcp.detect(panel, draws=25, out=tmp_path, overwrite=True)
    assert_same(stcp.load(tmp_path), old)
    stcp.detect(panel, draws=25, out=tmp_path, overwrite=True)
    assert_same(stcp.load(tmp_path), stcp.detect(panel, draws=25))
