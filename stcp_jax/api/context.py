"""What the parts of a run share besides its settings."""

from concurrent.futures import Executor
from dataclasses import dataclass, field, replace

from stcp_jax.runtime.progress import Progress
from stcp_jax.storage.checkpoint import Checkpoint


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
