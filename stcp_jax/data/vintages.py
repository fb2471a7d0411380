"""Vintages of a growing panel: what was known at a time, and what a later file revised."""

import re
from bisect import bisect_left
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stcp_jax.data.covariates import standardised
from stcp_jax.data.panel import Covariates, Panel
from stcp_jax.data.parse.sites import same_place_within
from stcp_jax.data.steps import count_steps
from stcp_jax.errors import InputError, listed, shown

_ISO_DATE = re.compile(r"\d{4}(-(0[1-9]|1[0-2])(-(0[1-9]|[12]\d|3[01])(T[\d:.]+)?)?)?")
# A file that differs in more than this share of the older reports holds other data.
_MOST_REVISED, _PROVISIONAL = 0.25, 8


def as_known(panel: Panel, n_times: int) -> Panel:
    """The first `n_times` time points, with nothing that a later one could have influenced.

    Its sites, time step and covariate scales are those seen by then. So are its levels, unless
    cuts fixed them in advance. At least one report must have come in.
    """
    past = panel.span(1, n_times)
    past = past.select(sorted(np.flatnonzero(past.levels.any(axis=0)), key=past.sites.__getitem__))
    steps = count_steps(past.times)
    past = replace(
        past,
        times=steps.times,
        step_size=past.step_size * steps.size,
        covariates=_rescaled(past.covariates, past.levels > 0),
        varying=_rescaled(past.varying, past.levels > 0),
    )
    if past.cuts:
        return past
    seen = np.unique(past.levels[past.levels > 0])
    names = [past.level_names[level - 1] for level in seen]
    levels = np.searchsorted(seen, past.levels, side="right")
    # The model needs two levels. Which side the unseen one is on makes no difference.
    return replace(past, levels=levels, level_names=(*names, *[""] * (len(names) == 1)))


def _raw(covariates: Covariates) -> np.ndarray:
    return covariates.centre + covariates.scale * covariates.values


def _rescaled(covariates: Covariates, observed: np.ndarray) -> Covariates:
    raw = _raw(covariates)
    columns = dict(zip(covariates.names, np.moveaxis(raw, -1, 0), strict=True))
    rescaled = standardised(columns, observed)
    # The last digits still depend on the scale of the whole file.
    return replace(rescaled, values=rescaled.values.round(6))


def count_before(panel: Panel, time: object, flag: str = "--from") -> int:
    """How many time points come before `time`, a number or an ISO date within the panel."""
    labels, text = panel.time_labels, str(time).strip()
    if text in labels:
        return labels.index(text)
    count = len(labels)
    try:
        numbers = [float(label) for label in labels]
    except ValueError:
        date = text.replace(" ", "T").removesuffix("T00:00:00")
        count = bisect_left(labels, date) if _ISO_DATE.fullmatch(date) else count
    else:
        if re.fullmatch(r"-?\d+\.?\d*", text) and float(text) >= numbers[0]:
            count = bisect_left(numbers, float(text))
    if count == len(labels):
        raise InputError(
            f"{flag} takes a time from {labels[0]} to {labels[-1]}, written as those are, "
            f"not {shown(time)}."
        )
    return count


class Revision(NamedTuple):
    """How a later file differs at the time points that an earlier one covered."""

    unchanged: int  # time points before the first difference
    n_cells: int
    site: str  # one that differs at that first time point


def find_revision(old: Panel, new: Panel) -> Revision | None:
    """Raises `InputError` if `new` is not a later vintage of `old`."""
    _require_same_reading(old, new)
    old = old.select(np.flatnonzero(old.levels.any(axis=0)))
    rows = _positions(old.time_labels, new.time_labels, "time points")
    columns = _positions(old.sites, new.sites, "sites")
    _require_same_places(old, new.select(columns))
    codes = _level_codes(old, new)

    cells, n_times = np.ix_(rows, columns), rows[-1] + 1
    expected = np.zeros((n_times, new.n_sites), int)
    expected[cells] = codes[old.levels]
    revised = expected != new.levels[:n_times]
    settled = revised[cells][:-_PROVISIONAL][old.levels[:-_PROVISIONAL] > 0]
    if settled.size and settled.mean() > _MOST_REVISED:
        raise InputError(
            f"{settled.mean():.0%} of the older reports have another level than before, so these "
            "seem to be other data. Check the file, --level and --recode."
        )
    for before, now in ((old.covariates, new.covariates), (old.varying, new.varying)):
        apart = np.abs(_raw(before) - _raw(now)[cells]) > 1e-9 * (before.scale + now.scale)
        revised[cells] |= apart.any(axis=-1) & (old.levels > 0)
    inserted = ~np.isin(np.arange(n_times), rows)
    if not (differs := revised.any(axis=1) | inserted).any():
        return None
    first = int(differs.argmax())
    return Revision(first, int(revised.sum()), new.sites[revised[first].argmax()])


def _require_same_reading(old: Panel, new: Panel) -> None:
    def flags(panel: Panel) -> dict[str, tuple]:
        return {
            "--cuts": tuple(f"{cut:.15g}" for cut in panel.cuts),
            "--value": (panel.value_name,) * bool(panel.value_name),
            "--covariate, --trend and --season": panel.covariates.names,
            "--varying and --site-effects": panel.varying.names,
            "the coordinates": ("x", "y") if panel.projected else ("lat", "lon"),
        }

    for (flag, before), now in zip(flags(old).items(), flags(new).values(), strict=True):
        if before != now:
            raise InputError(
                f"For {flag} the watch has {listed(before) or 'none'}, and this call has "
                f"{listed(now) or 'none'}."
            )


def _positions(old: tuple[str, ...], new: tuple[str, ...], what: str) -> np.ndarray:
    places = {name: position for position, name in enumerate(new)}
    if lost := [name for name in old if name not in places]:
        raise InputError(
            f"The data lack {what} that the watch has seen: {listed(lost, 3)}. Each call needs "
            "all the data so far."
        )
    return np.array([places[name] for name in old])


def _require_same_places(old: Panel, new: Panel) -> None:
    within = same_place_within(old.coordinates, old.projected)
    moved = np.flatnonzero((np.abs(old.coordinates - new.coordinates) > within).any(axis=1))
    if len(moved):
        raise InputError(f"These sites have moved: {listed(old.sites[i] for i in moved)}.")


def _level_codes(old: Panel, new: Panel) -> np.ndarray:
    """What `new` calls each level of `old`, after 0 for none; −1 for one that it lacks."""
    names = new.level_names
    if old.cuts:
        return np.arange(len(names) + 1)
    codes = np.array([1 + names.index(name) if name in names else -1 for name in old.level_names])
    if (np.diff(codes[codes > 0]) < 0).any():
        raise InputError(
            f"--levels had the order {listed(old.level_names)}, and now has {listed(names)}."
        )
    return np.append(0, codes)
