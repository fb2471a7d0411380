import multiprocessing
import os
import signal
import threading
import time
from concurrent.futures import (
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
)
from functools import partial

import jax
import pytest

import stcp_jax as stcp
from stcp_jax.cli import terminal
from stcp_jax.runtime.executors import ClusterError, dask_executor, hand_out
from stcp_jax.runtime.progress import Progress
from tests.api import fakes
from tests.results.examples import assert_same

pytestmark = pytest.mark.usefixtures("kernels")


def by_site(panel):
    return {site: panel.select([i]) for i, site in enumerate(panel.sites)}


def test_results_depend_on_neither_the_executor_nor_the_order(panel):
    options = {"draws": 25, "min_segment": 5}
    in_turn = stcp.detect(by_site(panel), **options)
    with ThreadPoolExecutor(3) as executor:
        backwards = dict(reversed(by_site(panel).items()))
        assert_same(stcp.detect(backwards, executor=executor, **options).results, in_turn.results)
        assert_same(stcp.detect(panel, executor=executor, **options), stcp.detect(panel, **options))


def weigh_or_die(marker, span, *arguments):
    """The first worker to reach the second site's later span kills its own process."""
    if span.sites == ("site2",) and span.times[0] > 0 and not marker.exists():
        marker.write_text(str(os.getpid()))
        os.kill(os.getpid(), signal.SIGKILL)
    time.sleep(0.02)
    return fakes.weigh(span, *arguments)


def test_a_dask_cluster_gives_the_same_result_though_a_worker_is_lost(panel, tmp_path):
    distributed = pytest.importorskip("distributed")
    marker = tmp_path / "killed"

    class Kernels(distributed.WorkerPlugin):
        def setup(self, worker):
            fakes.quicken()
            fakes.install(weigh=partial(weigh_or_die, marker))

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        local_directory=tmp_path,
        worker_dashboard_address="127.0.0.1:0",
        **loopback,
    )
    with cluster, distributed.Client(cluster) as client:
        client.register_plugin(Kernels())
        with dask_executor(cluster.scheduler_address) as executor:
            groups = stcp.detect(by_site(panel), draws=25, executor=executor)
            spans = stcp.detect(panel, draws=25, executor=executor)
    assert int(marker.read_text()) != os.getpid()
    assert_same(groups, stcp.detect(by_site(panel), draws=25))
    assert_same(spans, stcp.detect(panel, draws=25))


def test_an_address_that_is_none_is_bad_input():
    pytest.importorskip("distributed")
    with pytest.raises(stcp.InputError, match="Cannot reach"), dask_executor("nonsense://"):
        pass


class Failing(Executor):
    """Does the first `jobs` in place, and then fails as `how` says."""

    def __init__(self, jobs, how):
        self.jobs, self.how, self.done = jobs, how, 0

    def submit(self, function, *arguments):
        future = Future()
        if self.done < self.jobs:
            self.done += 1
            future.set_result(function(*arguments))
        elif self.how == "cancelled":
            future.cancel()
        elif self.how == "broken":
            future.set_exception(BrokenExecutor("a process died"))
        else:
            raise RuntimeError("cannot schedule new futures after shutdown")
        return future


@pytest.mark.parametrize("how", ["cancelled", "broken", "closed"])
@pytest.mark.parametrize("grouped", [True, False])
def test_a_lost_executor_is_one_error_and_the_run_resumes(panel, tmp_path, how, grouped):
    run = partial(stcp.detect, by_site(panel) if grouped else panel, draws=25)
    with pytest.raises(stcp.InputError, match=r"\AThe cluster .* again to resume.*\Z"):
        run(out=tmp_path, executor=Failing(1, how))
    assert not (tmp_path / "summary.json").exists()
    whole, rest = Failing(99, how), Failing(99, how)
    assert_same(run(out=tmp_path, executor=rest), run(executor=whole))
    assert rest.done == whole.done - 1


def test_a_scheduler_with_no_worker_and_then_no_scheduler(capsys, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr("stcp_jax.runtime.executors._LOOK_SECONDS", 0.05)
    monkeypatch.setattr("stcp_jax.runtime.executors._CONNECT_SECONDS", 3)
    cluster = distributed.LocalCluster(
        n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )

    def close_once_told(record):
        threading.Thread(target=cluster.close).start()
        return True

    monkeypatch.setattr("stcp_jax.runtime.executors._log.filters", [close_once_told])
    with (
        cluster,
        terminal.messages("stcp"),
        terminal.held_warnings(but=()) as held,
        pytest.raises(ClusterError, match="was lost"),
        dask_executor(cluster.scheduler_address) as executor,
    ):
        list(hand_out({0: int}, executor, Progress(), ""))
    assert capsys.readouterr().err.count("Waiting for a worker") == 1 and not held


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("grouped", [True, False])
def test_a_pool_that_forks_a_running_jax_is_refused(panel, grouped):
    jax.devices()
    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool,
        pytest.raises(stcp.InputError, match=r"forked .*get_context\('spawn'\)"),
    ):
        stcp.detect(by_site(panel) if grouped else panel, final_fit=False, executor=pool)


def test_a_paused_worker_is_named_and_the_work_waits_for_it(caplog, monkeypatch, tmp_path):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr("stcp_jax.runtime.executors._LOOK_SECONDS", 0.05)
    cluster = distributed.LocalCluster(
        n_workers=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        local_directory=tmp_path,
        memory_limit="1MB",
    )

    def lift_the_limit(record):
        cluster.workers[0].memory_manager.memory_limit = 10**12
        return True

    monkeypatch.setattr("stcp_jax.runtime.executors._log.filters", [lift_the_limit])
    with cluster, dask_executor(cluster.scheduler_address) as executor:
        while cluster.scheduler.running:
            time.sleep(0.02)
        ((_, outcome),) = hand_out({0: int}, executor, Progress(), "")
    assert outcome() == 0 and caplog.text.count("Dask has paused every one") == 1
