"""What the host asks of a set of chains, whichever sweep they run."""

from typing import Any, Protocol

from stcp_jax.sampler.naming import Named

CHUNK = 25  # the draws that a chain makes at a time


class ChainSet(Protocol):
    """Chains at fixed changepoints. Every array is NumPy's, with the chain as its first axis."""

    present: Named  # for each name, which entries of a draw are parameters of this model
    approximation: str | None  # what is approximated because of the panel's size
    warm_up_chunks: int

    @property
    def failed_slices(self) -> int:
        """How many slice steps so far found no point to move to."""

    def advance(self, warm_up: bool = False) -> Named:
        """The next chunk of (chain, draw, ...) draws. Warm-up tunes the sweep: discard those."""

    def values(self) -> Named:
        """The current draw, with the fields "u" and "v" and the latent "mean"."""

    def snapshot(self) -> dict[str, Any]:
        """Everything that `restore` needs to carry on exactly as these would have."""

    def restore(self, snapshot: dict[str, Any]) -> None: ...
