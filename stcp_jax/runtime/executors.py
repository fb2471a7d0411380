"""Independent pieces of work, run here in turn or handed to an executor."""

import logging
import multiprocessing
import os
import sys
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, TypeVar

from stcp_jax.errors import InputError, one_line
from stcp_jax.runtime.caps import share_the_card
from stcp_jax.runtime.progress import Progress

Key = TypeVar("Key")
_CONNECT_SECONDS = 15
_SILENT_SECONDS = 120  # after which a scheduler that does not answer counts as lost
_LOOK_SECONDS = 2.0  # between two looks at the cluster
_NO_WORKER = "Waiting for a worker. Start one where stcp-jax is installed: dask worker {}"
_PAUSED = (
    "Waiting for a worker. Dask has paused every one, for using over 80% of its --memory-limit. "
    "Start one with more, or with no limit: dask worker {} --nthreads 1 --memory-limit 0"
)
_FORKED = (
    "The executor forked its workers after JAX had started, and JAX would hang in them. Give the "
    "pool mp_context=multiprocessing.get_context('spawn')."
)
_log = logging.getLogger(__name__)
_jax_was_forked = False


def _note_fork() -> None:
    """In a new child, which has JAX's back ends if they had started, but none of their threads."""
    global _jax_was_forked
    bridge = sys.modules.get("jax._src.xla_bridge")
    _jax_was_forked = "jax" in sys.modules and bool(getattr(bridge, "_backends", True))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


class ClusterError(InputError):
    """The executor failed, and not the work that it was given, which can therefore be resumed."""


def hand_out(
    jobs: Mapping[Key, Callable[[], Any]], executor: Executor, progress: Progress, title: str
) -> Generator[tuple[Key, Callable[[], Any]], None, None]:
    """As each job ends, its key and a function that returns or raises what the job did.

    If the executor loses a job, `ClusterError` is raised once the others have been given.
    """
    futures: dict[Future, Key] = {}
    losses: list[BaseException | None] = []
    watch = _Watch(executor)
    try:
        for key, job in jobs.items():
            futures[_submit(executor, job)] = key
        with progress.task(title) as update:
            pending = set(futures)
            while pending:
                ended, pending = wait(pending, _LOOK_SECONDS, FIRST_COMPLETED)
                # `wait` does not see a future that a pool cancelled as it shut down.
                ended |= {future for future in pending if future.cancelled()}
                pending -= ended
                for future in sorted(ended, key=list(futures).index):
                    if future.cancelled() or future.exception():
                        losses.append(None if future.cancelled() else future.exception())
                    else:
                        yield futures[future], partial(_unwrap, *future.result())
                count = len(futures) - len(pending)
                waiting = "" if ended or watch.has_workers() else ", waiting for a worker"
                update(count / len(futures), f"{count} of {len(futures)}{waiting}")
        if losses:
            raise _cluster_error(losses[0]) from losses[0]
    finally:
        for future in futures:
            future.cancel()


def _submit(executor: Executor, job: Callable[[], Any]) -> Future:
    if isinstance(executor, ThreadPoolExecutor) and "jax" in sys.modules:
        from stcp_jax.runtime.scopes import on_this_device

        job = on_this_device(job)
    try:
        return executor.submit(_attempt, job)
    except Exception as error:  # each executor has its own for being closed or broken
        refused: Future = Future()
        refused.set_exception(error)
        return refused


def _attempt(job: Callable[[], Any]) -> tuple[Any, Exception | None]:
    """Returns the job's own error, so that whatever its future raises is the executor's."""
    if _jax_was_forked:
        raise ClusterError(_FORKED)
    if multiprocessing.parent_process():  # a worker of a pool, or of Dask's
        share_the_card()
    from stcp_jax.runtime.scopes import usual_promotion

    try:
        with usual_promotion():
            return job(), None
    except Exception as error:
        return None, error


def _unwrap(result: Any, error: Exception | None) -> Any:
    if error is not None:
        raise error
    return result


def _cluster_error(cause: BaseException | None) -> ClusterError:
    if isinstance(cause, ClusterError):
        return ClusterError(*cause.args)
    if cause is None or isinstance(cause, OSError):
        return ClusterError("The cluster was lost: its scheduler is gone or cancelled the work.")
    sentence = one_line(str(cause)).partition(". ")[0][:200].rstrip(".")
    return ClusterError(
        f"The cluster could not do the work ({type(cause).__name__}: {sentence}). The scheduler "
        "and each worker need this version of stcp-jax, and a worker twice the memory that stcp "
        "check forecasts."
    )


class _Watch:
    """Dask's futures stay silent while no worker runs, and may when the scheduler is gone."""

    def __init__(self, executor: Executor) -> None:
        is_dask = type(executor).__module__.startswith("distributed")
        self._client = getattr(executor, "_client", None) if is_dask else None
        self._obstacle: str | None = None

    def has_workers(self) -> bool:
        client = self._client
        if client is None:
            return True
        try:
            if client.status != "running":
                raise ConnectionError
            cluster = client.sync(client.scheduler.identity, callback_timeout=_SILENT_SECONDS)
        except Exception as error:  # a client that is closing fails in many ways
            raise _cluster_error(None) from error
        states = {worker.get("status") for worker in cluster["workers"].values()}
        obstacle = _PAUSED if states == {"paused"} else None if states else _NO_WORKER
        if obstacle and obstacle != self._obstacle:
            _log.warning("%s", obstacle.format(client.scheduler.address), extra={"urgent": True})
        self._obstacle = obstacle
        return obstacle is None


@contextmanager
def dask_executor(address: str) -> Iterator[Executor]:
    """The command's executor on a Dask scheduler, which reruns the work of a lost worker."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'stcp-jax[dask]'.") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}.") from error
    # Dask logs a traceback for each thing that fails with its scheduler, also after it is closed.
    for name in ("distributed", "distributed.client", "tornado.application"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        yield client.get_executor(pure=False)
    finally:
        with suppress(Exception):  # which must not hide the run's result, or its error
            client.close(timeout=2 * _LOOK_SECONDS)
