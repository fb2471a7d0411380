"""Independent pieces of one panel's work: checkpointed, and handed to devices or a cluster."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from typing import Any

from stcp_jax.api import methods
from stcp_jax.api.context import Context
from stcp_jax.runtime.executors import hand_out


def run_jobs(jobs: Mapping[str, Callable[[], Any]], title: str, context: Context) -> list[Any]:
    """What each job returns, in their order. Its name is that of its checkpoint."""
    done = {name: context.checkpoint.get(name) for name in jobs}
    left = {name: job for name, job in jobs.items() if done[name] is None}
    with ExitStack() as stack:
        if left:
            executor = context.executor or stack.enter_context(methods.local_executor())
            # Closed first, which cancels the jobs that have not begun.
            stack.callback((ended := hand_out(left, executor, context.progress, title)).close)
            for name, outcome in ended:
                done[name] = outcome()
                context.checkpoint.put(name, done[name])
    return list(done.values())
