"""What every kind of result shares."""

from dataclasses import dataclass, field
from os import PathLike
from typing import Any


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Result:
    """A finished run, with what is needed to repeat it."""

    settings: dict[str, Any] = field(default_factory=dict)  # the options, as plain JSON values
    versions: dict[str, str] = field(default_factory=dict)  # of the packages that computed it
    command: str | None = None  # the command line, where it came from one
    warnings: tuple[str, ...] = ()  # all of them, including those of its parts

    def save(self, directory: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the result directory that `load` reads, with its report."""
        from stcp_jax.storage.directory import save

        save(self, directory, overwrite=overwrite)


def is_forced(result: Result) -> bool:
    """Whether the number of changepoints was asked for, whatever the evidence."""
    return result.settings.get("n_changepoints") is not None
