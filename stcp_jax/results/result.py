"""What every kind of result shares."""

from dataclasses import dataclass, field
from os import PathLike
from typing import Any


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Result:
    """A finished run, with what is needed to repeat it.

    Attributes:
        settings: The options, as plain JSON values.
        versions: Of the packages that computed it.
        command: The command line, where it came from one.
        warnings: All of them, including those of its parts.
    """

    settings: dict[str, Any] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=dict)
    command: str | None = None
    warnings: tuple[str, ...] = ()

    def save(self, directory: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the result and its report to `directory`. `overwrite` replaces one there."""
        from stcp_jax.storage.directory import save

        save(self, directory, overwrite=overwrite)


def is_forced(result: Result) -> bool:
    """Whether the number of changepoints was asked for, whatever the evidence."""
    return result.settings.get("n_changepoints") is not None
