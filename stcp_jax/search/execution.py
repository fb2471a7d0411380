"""Independent pieces of work, run here in turn or handed to an executor."""

from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor, as_completed
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from stcp_jax.data.errors import InputError
from stcp_jax.results.checkpoint import Checkpoint
from stcp_jax.search.progress import Progress

Key = TypeVar("Key")
_CONNECT_SECONDS = 15


@dataclass(frozen=True)
class Context:
    """How a run is carried out. Nothing here may change its result."""

    checkpoint: Checkpoint = field(default_factory=Checkpoint)
    progress: Progress = field(default_factory=Progress)
    executor: Executor | None = None

    def within(self, folder: str, title: str) -> "Context":
        """The context of one part of the run."""
        checkpoint, progress = self.checkpoint.within(folder), self.progress.within(title)
        return replace(self, checkpoint=checkpoint, progress=progress)


def hand_out(
    jobs: Mapping[Key, Callable[[], Any]], executor: Executor, progress: Progress, title: str
) -> Iterator[tuple[Key, Callable[[], Any]]]:
    """As each job ends, its key and a function that returns or raises what the job did."""
    futures = {executor.submit(job): key for key, job in jobs.items()}
    try:
        with progress.task(title) as update:
            for count, future in enumerate(as_completed(futures), start=1):
                update(count / len(futures), f"{count} of {len(futures)}")
                yield futures[future], future.result
    finally:
        for future in futures:
            future.cancel()


@contextmanager
def dask_executor(address: str) -> Iterator[Executor]:
    """An executor on the Dask scheduler at `address`, which reruns the work of a lost worker."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'stcp-jax[dask]'.") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}.") from error
    with client:
        yield client.get_executor(pure=False)
