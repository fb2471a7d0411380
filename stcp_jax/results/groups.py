"""What a run over several groups returns."""

import hashlib
import math
import re
from dataclasses import dataclass

from stcp_jax.results.detection import Detection, Finding
from stcp_jax.results.fit import Fit
from stcp_jax.results.result import Result


def folder_name(group: str) -> str:
    """A name for the group's folder that any file system takes, whatever its rules on case."""
    letters = re.sub(r"[^a-z0-9]+", "-", group.lower())[:40].strip("-")
    digest = hashlib.sha256(group.encode(errors="backslashreplace")).hexdigest()
    return f"{letters or 'group'}-{digest[:8]}"


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Groups(Result):
    """By group: the `results` of those that finished, and as `failures` why others did not."""

    results: dict[str, Detection | Fit]
    failures: dict[str, str]

    @property
    def findings(self) -> dict[str, tuple[Finding, ...]]:
        """By group, for each that was searched."""
        parts = self.results.items()
        return {name: part.findings for name, part in parts if isinstance(part, Detection)}

    def adjusted_log_bf(self, finding: Finding) -> float:
        """Of a group's `finding`, where the searched groups share one prior weight equally."""
        return finding.log_bf - math.log(len(self.findings))

    def converged(self, group: str) -> bool:
        """Whether the fit of the finished `group` converged, or was not asked for."""
        result = self.results[group]
        if isinstance(result, Fit):
            return result.converged
        return result.fit.converged if result.fit else not result.settings.get("final_fit")

    def __repr__(self) -> str:
        return f"<Groups: {len(self.results)} finished, {len(self.failures)} failed>"
