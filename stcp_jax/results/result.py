"""What every kind of result shares."""

from dataclasses import dataclass, field
from os import PathLike
from types import ModuleType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


def _showing() -> ModuleType:
    from stcp_jax.api import showing

    return showing


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Result:
    """A finished run, with what is needed to repeat it.

    Attributes:
        settings: The options, as plain JSON values.
        versions: Of the packages that computed it.
        devices: For each stage, the kind of device that computed it.
        command: The command line, where it came from one.
        warnings: All of them, including those of its parts.
    """

    settings: dict[str, Any] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=dict)
    devices: dict[str, str] = field(default_factory=dict)
    command: str | None = None
    warnings: tuple[str, ...] = ()

    def save(self, directory: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the result and its report to `directory`. `overwrite` replaces one there."""
        from stcp_jax.storage.directory import save

        save(self, directory, overwrite=overwrite)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the main picture on `ax`, or on a new figure of pyplot's."""
        return _showing().plot(self, ax)

    def to_frame(self) -> "pd.DataFrame":
        """The findings, a row each. For a fit or a known date, the effects; for a watch, alarms."""
        return _showing().table(self)

    def __str__(self) -> str:
        return "\n".join(_showing().sentences(self))

    def _repr_html_(self) -> str:
        return _showing().as_html(self)


def is_forced(result: Result) -> bool:
    """Whether the number of changepoints was asked for, whatever the evidence."""
    return result.settings.get("n_changepoints") is not None
