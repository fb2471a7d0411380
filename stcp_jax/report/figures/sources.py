"""What a figure needs from whichever kind of object it was given."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stcp_jax.data.panel import Panel
from stcp_jax.errors import InputError, listed, shown
from stcp_jax.report.prose.decomposition import told as told_changes
from stcp_jax.report.prose.places import foremost
from stcp_jax.report.prose.wording import bare_changes
from stcp_jax.results.decomposition import Decomposition
from stcp_jax.results.detection import Detection
from stcp_jax.results.fit import Fit

Fitted = Fit | Detection
Source = Panel | Fitted | Decomposition


def panel_of(source: Source) -> Panel:
    if not isinstance(source, Source):
        raise InputError(
            "This figure needs a Panel or the result of find, detect or fit, "
            f"not a {type(source).__name__}."
        )
    return source if isinstance(source, Panel) else source.panel


def fit_of(result: Fitted) -> Fit:
    fit = result.fit if isinstance(result, Detection) else result
    if not isinstance(fit, Fit):
        raise InputError("This figure needs a fitted model: a Fit, or a Detection that has one.")
    return fit


@dataclass(frozen=True, order=True)
class Mark:
    """A change to draw."""

    index: int
    credible_set: tuple[int, ...] = ()  # empty where the date was given
    counted: bool = True


def marks(source: Source) -> list[Mark]:
    """The foremost findings and each other changepoint, in time order."""
    if isinstance(source, Decomposition):
        told = (change for pair in told_changes(source) for change in pair if change)
        return sorted(Mark(change.index, change.credible_set) for change in told)
    if not isinstance(source, Detection):
        return [Mark(index) for index in source.changepoints] if isinstance(source, Fit) else []
    found = [Mark(f.index, f.credible_set, f.counted) for f in foremost(source)]
    return sorted(found + [Mark(c.index, c.credible_set) for c in bare_changes(source)])


def position(name: str, names: Sequence[str], what: str) -> int:
    """Where `name` stands in `names`."""
    if name not in names:
        raise InputError(
            f"There is no {what} {shown(name)}. The choices are: {listed(names, 5) or 'none'}."
        )
    return names.index(name)


def counted(number: int, count: int, what: str) -> int:
    """The position from 0 of something that users count from 1."""
    if not (isinstance(number, int | np.integer) and 1 <= number <= count):
        raise InputError(f"There is no {what} {number!r}: there are {count}, counted from 1.")
    return int(number) - 1


def observed_levels(panel: Panel) -> np.ndarray:
    """The levels, with NaN where there is none."""
    return np.where(panel.levels > 0, panel.levels, np.nan)


def mean_ignoring_gaps(values: np.ndarray, axis: int | None = None) -> np.ndarray:
    """`np.nanmean`, without its warning for an empty row."""
    with np.errstate(invalid="ignore"):
        return np.nansum(values, axis) / np.isfinite(values).sum(axis)


def north_to_south(panel: Panel) -> np.ndarray:
    return np.argsort(-panel.coordinates[:, 1 if panel.projected else 0], kind="stable")
