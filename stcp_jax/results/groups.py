"""What a run over several groups returns."""

from dataclasses import dataclass

from stcp_jax.results.detection import Detection
from stcp_jax.results.fit import Fit
from stcp_jax.results.result import Result


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Groups(Result):
    """One result for each group that finished, and the reason for each that did not."""

    results: dict[str, Detection | Fit]
    failures: dict[str, str]

    def __repr__(self) -> str:
        return f"<Groups: {len(self.results)} finished, {len(self.failures)} failed>"
