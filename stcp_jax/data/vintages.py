"""Vintages of a growing panel: what was known at a time, and what a later file revised."""

import re
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stcp_jax.data.covariates import standardised
from stcp_jax.data.instants import instants, places_among
from stcp_jax.data.panel import Covariates, Panel
from stcp_jax.data.parse.sites import same_place_within
from stcp_jax.data.steps import count_steps, label_at
from stcp_jax.errors import InputError, listed, shown

_ISO_DATE = re.compile(r"\d{4}(-(0[1-9]|1[0-2])(-(0[1-9]|[12]\d|3[01])(T[\d:.]+)?)?)?")
# A file that differs in more than this share of the older reports holds other data.
_MOST_REVISED, _PROVISIONAL = 0.25, 8
_FAR, _STRAY_REPORTS = 10, 2  # in steps, and for one site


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


def _rescaled(covariates: Covariates, observed: np.ndarray) -> Covariates:
    raw = covariates.raw
    columns = dict(zip(covariates.names, np.moveaxis(raw, -1, 0), strict=True))
    rescaled = standardised(columns, observed)
    # The last digits still depend on the scale of the whole file.
    return replace(rescaled, values=rescaled.values.round(6))


def _count_before(labels: Sequence[str], time: object) -> int | None:
    """None if `time` is not written as the labels are."""
    text = str(time).strip()
    if text in labels:
        return labels.index(text)
    try:
        numbers = [float(label) for label in labels]
    except ValueError:
        date = text.replace(" ", "T").removesuffix("T00:00:00")
        return bisect_left(labels, date) if _ISO_DATE.fullmatch(date) else None
    is_number = re.fullmatch(r"-?\d+\.?\d*", text) and float(text) >= numbers[0]
    return bisect_left(numbers, float(text)) if is_number else None


def count_before(panel: Panel, time: object, flag: str = "--from", *, ahead: bool = False) -> int:
    """How many time points come before `time`, a number or an ISO date within the panel.

    With `ahead` it may also be the time point that is due next.
    """
    labels = panel.time_labels + (label_at(panel, panel.times[-1] + 1),) * ahead
    count = _count_before(labels, time)
    if count is None or count == len(labels):
        raise InputError(
            f"{flag} takes a time from {labels[0]} to {labels[-1]}, written as those are, "
            f"not {shown(time)}."
        )
    return count


def count_before_accepted(panel: Panel, time: object) -> int:
    """For a time that lay within another vintage, and may lie outside this one."""
    return _count_before(panel.time_labels, time) or 0


def _is_sparse(panel: Panel) -> np.ndarray:
    """Which time points have under half the usual number of reports."""
    counts = np.count_nonzero(panel.levels, axis=1)
    return counts < np.median(counts[counts > 0]) / 2


def count_to_the_present(panel: Panel) -> int:
    """The time points, less any at the end that lie so far ahead that their date seems mistyped."""
    count, sparse = panel.n_times, _is_sparse(panel)
    while count > 2:
        *_, before, last = panel.times[:count] - panel.times[0]
        if last - before < _FAR or not (sparse[count - 1] or last > 2 * before):
            break
        count -= 1
    return count


def matching_times(old: Panel, new: Panel) -> np.ndarray:
    """For each time point of `old`, its position in `new`, or −1 if it is gone."""
    there = places_among(old.time_labels, new.time_labels)
    back = places_among(new.time_labels, old.time_labels)
    rows = np.nan_to_num(there, nan=-1).astype(int)
    return np.where((rows >= 0) & (back[rows] == np.arange(old.n_times)), rows, -1)


class Revision(NamedTuple):
    """How a later file differs at the time points that an earlier one covered."""

    unchanged: int  # time points before the first difference
    n_cells: int
    site: str  # one that differs at that first time point
    gone: tuple[str, ...] = ()  # times and sites, as the earlier file wrote them


def find_revision(old: Panel, new: Panel) -> Revision | None:
    """Raises `InputError` if `new` is not a later vintage of `old`."""
    _require_same_reading(old, new)
    rows = matching_times(old, new)
    _require_same_span(old, new, rows)
    reports = np.count_nonzero(old.levels[rows >= 0], axis=0)
    stays = _staying_sites(old, new, reports)
    dropped = old.levels[:, ~stays]
    gone = *np.array(old.time_labels)[rows < 0], *np.array(old.sites)[~stays][dropped.any(axis=0)]
    differing = [*np.flatnonzero(dropped.any(axis=1)), *_displaced(old, new)]

    shared = old.select(np.flatnonzero(stays & (reports > 0))).at(rows >= 0)
    revised = _revised_cells(shared, new, rows[rows >= 0])
    if not (differing := [*differing, *np.flatnonzero(revised.any(axis=1))]):
        return None
    first = int(min(differing))
    site = new.sites[revised[first].argmax()] if revised[first : first + 1].any() else ""
    return Revision(first, int(revised.sum()), site, tuple(map(str, gone)))


def _staying_sites(old: Panel, new: Panel, reports: np.ndarray) -> np.ndarray:
    """Which sites `new` has, at the same place. One with hardly a report may have been a slip."""
    places, sites = dict(zip(new.sites, new.coordinates, strict=True)), np.array(old.sites)
    offsets = np.abs(old.coordinates - [places.get(site, (np.nan, np.nan)) for site in old.sites])
    stays = (offsets <= same_place_within(old.coordinates, old.projected)).all(axis=1)
    needed = reports > min(_STRAY_REPORTS, old.n_times / 2) * reports[stays].any()
    _require_all(sites[needed & np.isnan(offsets[:, 0])], "sites")
    if (moved := needed & ~stays).any():
        raise InputError(f"These sites have moved: {listed(sites[moved])}.")
    return stays


def _displaced(old: Panel, new: Panel) -> np.ndarray:
    """The positions in `old` at which `new` has another time, or counts other steps up to it."""
    count = min(old.n_times, new.n_times)
    ours, theirs = np.split(instants(old.time_labels[:count] + new.time_labels[:count]), 2)
    steps = [(p.times[:count] - p.times[0]) / (p.times[1] - p.times[0]) for p in (old, new)]
    same = (ours == theirs) & np.isclose(steps[0], steps[1], rtol=1e-9, atol=0)
    return np.flatnonzero(~np.pad(same, (0, old.n_times - count)))


def _revised_cells(old: Panel, new: Panel, rows: np.ndarray) -> np.ndarray:
    """Over `new`, up to the last time point of `old`. Those lie at `rows` in it."""
    places = {name: position for position, name in enumerate(new.sites)}
    columns = np.array([places[name] for name in old.sites])
    cells, n_times = np.ix_(rows, columns), rows[-1] + 1
    expected = np.zeros((n_times, new.n_sites), int)
    expected[cells] = _level_codes(old, new)[old.levels]
    revised = expected != new.levels[:n_times]
    settled = revised[cells][:-_PROVISIONAL][old.levels[:-_PROVISIONAL] > 0]
    if settled.size and settled.mean() > _MOST_REVISED:
        raise InputError(
            f"{settled.mean():.0%} of the older reports have another level than before, so these "
            "seem to be other data. Check the file, --level and --recode."
        )
    for before, now in ((old.covariates, new.covariates), (old.varying, new.varying)):
        apart = np.abs(before.raw - now.raw[cells]) > 1e-9 * (before.scale + now.scale)
        revised[cells] |= apart.any(axis=-1) & (old.levels > 0)
    return revised


def _require_same_span(old: Panel, new: Panel, rows: np.ndarray) -> None:
    """A date may be corrected and a time point withdrawn, but the file may not be cut short."""
    reports = np.count_nonzero(old.levels, axis=1)
    emptied = np.isin(old.time_labels, new.blank.time_labels if new.blank else [""])
    lost = (rows < 0) & (reports > 0)
    is_refused = lost.sum() > 1 and reports[lost].sum() > _MOST_REVISED * reports.sum()
    # A file with a time that is new is no earlier one, wherever it ends.
    may_be_earlier = int(np.count_nonzero(rows >= 0)) == new.n_times
    is_ordinary = ~_is_sparse(old) & ~emptied
    for end, outwards in [(0, -1)] + [(new.n_times - 1, 1)] * may_be_earlier:
        for last in np.flatnonzero(rows == end):
            if 0 <= (beyond := last + outwards) < old.n_times and is_ordinary[beyond]:
                is_refused |= abs(old.times[beyond] - old.times[last]) < _FAR
    if is_refused or lost.sum() == np.count_nonzero(reports):
        _require_all(np.array(old.time_labels)[lost], "time points")


def _require_all(lost: np.ndarray, what: str) -> None:
    if len(lost):
        raise InputError(
            f"The data lack {what} that the watch has seen: {listed(lost, 3)}. Give it all the "
            "data so far, and it goes on."
        )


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
