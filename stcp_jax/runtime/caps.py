"""Caps that a shell or a batch system puts on this process. Importing this loads nothing heavy."""

import errno
import os
import sys

from stcp_jax.errors import InputError

# Beyond the memory in use, libraries and the stacks of threads take about this much address space.
_RESERVED_BYTES = 1.0e9
# How Python, the loader, C++ and XLA say that they were refused memory.
_REFUSALS = ("can't start new thread", "failed to map segment", "bad_alloc", "RESOURCE_EXHAUSTED")
# How CUDA's driver, its runtime and its libraries do.
_CUDA_REFUSALS = ("CUDA_ERROR_OUT_OF_MEMORY", "cudaErrorMemoryAllocation", "STATUS_ALLOC_FAILED")
_CARD_IS_FULL = (
    "out of memory on the GPU. Run on the CPU with STCP_DEVICE=cpu, or use fewer sites, time "
    "points or --chains. On a shared card, give each XLA_PYTHON_CLIENT_PREALLOCATE=false."
)


def _caps() -> dict[str, int]:
    """In bytes, by the flag of `ulimit` that sets each."""
    if sys.platform == "win32":
        return {}
    import resource

    kinds = {"-v": resource.RLIMIT_AS, "-d": resource.RLIMIT_DATA}
    caps = {flag: resource.getrlimit(kind)[0] for flag, kind in kinds.items()}
    return {flag: cap for flag, cap in caps.items() if cap != resource.RLIM_INFINITY}


def require_under_caps(n_bytes: float) -> None:
    """Refuse beforehand, since XLA ends the process if it cannot start a thread."""
    for flag, cap in _caps().items():
        if (needed := n_bytes + _RESERVED_BYTES * (flag == "-v")) > cap:
            raise InputError(
                f"Memory is capped at {cap / 1e9:.2f} GB (ulimit {flag}), and this run needs a cap "
                f"of {needed / 1e9:.2f} GB or more. Raise it, or lift it."
            )


def share_the_card() -> None:
    """For a process of our own. JAX would take 75% of a card at once, and leave others none."""
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")


def _has_accelerator() -> bool:
    """Among the back ends that have started, since none can be started after a refusal."""
    return bool(set(getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", ())) - {"cpu"})


def exhaustion(error: BaseException | None) -> str | None:
    """What to tell the user, if `error` or its cause came of too little memory."""
    if error is None:
        return None
    by_xla = "RESOURCE_EXHAUSTED" in str(error)
    if (by_xla and _has_accelerator()) or any(words in str(error) for words in _CUDA_REFUSALS):
        return _CARD_IS_FULL
    refused = isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM
    if not (refused or any(words in str(error) for words in _REFUSALS)):
        return exhaustion(error.__cause__)
    for flag, cap in _caps().items():
        return f"out of memory, which is capped at {cap / 1e9:.2f} GB (ulimit {flag}). Raise that."
    if _REFUSALS[0] in str(error):
        return "out of memory, or at the limit on threads (ulimit -u)."
    return "out of memory. Use fewer sites, time points or --chains."
