"""The calendar period that uneven dates stand for, such as the month of a monthly visit."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stcp_jax.data.steps import count_steps, days_of_month, labels_of

_DAY = 86_400
_MONTH = 2_629_746  # seconds, on average
_IN_MONTHS = {"year": 12, "half-year": 6, "quarter": 3, "month": 1}
# Each one's length, and how far apart the moments are at which it may begin.
_IN_SECONDS = {"week": (7 * _DAY, _DAY), "day": (_DAY, 3_600), "hour": (3_600, 300)}
_FEWEST = 6  # periods, below which dates fall into one each by chance


class Rounded(NamedTuple):
    starts: np.ndarray  # for each point, the time of its period
    note: str | None  # None if each period has one date, which can go on as its label


def round_to_periods(points: np.ndarray, time: np.ndarray, site: np.ndarray) -> Rounded | None:
    """None unless the sites report once a period, on dates that do not show that step.

    `time` and `site` have an entry for each report, and `time` is a position in `points`.
    """
    counts = np.bincount(time, minlength=len(points))
    used = np.flatnonzero(counts)
    if points.dtype.kind != "M" or len(used) < _FEWEST:
        return None
    if len(days_of_month(points[used])):
        return None
    keys = np.sort(site.astype(np.int64) * len(points) + time)
    follows, at = np.diff(keys // len(points)) == 0, keys % len(points)
    pairs, weights = np.unique((at[:-1] * len(points) + at[1:])[follows], return_counts=True)
    if not len(pairs):
        return None
    before, after = np.divmod(pairs, len(points))
    seconds = points.astype("datetime64[s]").astype(np.int64)
    gaps = seconds[after] - seconds[before]

    def cost(periods: np.ndarray) -> tuple[int, int]:
        """The fewest periods line up the sites' first and last reports; then the nearest dates."""
        is_inner = np.diff(periods[used]) == 0
        return -int(is_inner.sum()), int(np.diff(seconds[used])[is_inner].sum())

    for unit in (*_IN_MONTHS, *_IN_SECONDS):
        apart = [p for p in _partitions(points, unit) if (p[after] > p[before]).all()]
        if not apart:
            continue
        periods = min(apart, key=lambda p: cost(p)[: 1 if unit in _IN_MONTHS else 2])
        steps = (periods[after] - periods[before]) // _IN_MONTHS.get(unit, 1)
        overall = np.diff(np.unique(periods[used])) // _IN_MONTHS.get(unit, 1)
        if _is_once_a_period(unit, gaps, steps, weights, overall):
            return _rounded(points, used, _starts(points, periods, unit, counts), unit)
    return None


def _partitions(points: np.ndarray, unit: str) -> Iterator[np.ndarray]:
    """The period of each point, for each way that periods may lie, the calendar's own first.

    A period of months is numbered by its first month.
    """
    if unit in _IN_SECONDS:
        length, spacing = _IN_SECONDS[unit]
        seconds = points.astype("datetime64[s]").astype(np.int64)
        yield from ((seconds + shift) // length for shift in range(0, length, spacing))
        return
    length, months = _IN_MONTHS[unit], points.astype("datetime64[M]").astype(np.int64)
    yield from (months - (months + shift) % length for shift in range(length))
    if length == 1:  # the turn of the month, give or take some days
        yield (points + np.timedelta64(15, "D")).astype("datetime64[M]").astype(np.int64)


def _commonest(values: np.ndarray, weights: np.ndarray) -> tuple[int, float]:
    """The value with the most weight, the lowest if several tie, and its share of the weight."""
    distinct, position = np.unique(values, return_inverse=True)
    totals = np.bincount(position, weights)
    return int(distinct[totals.argmax()]), totals.max() / totals.sum()


def _is_once_a_period(
    unit: str, gaps: np.ndarray, steps: np.ndarray, weights: np.ndarray, overall: np.ndarray
) -> bool:
    """`gaps` and `steps` part a site's reports, in seconds and periods; `overall`, anyone's."""
    step, share = _commonest(steps, weights)
    if len(overall) + 1 < _FEWEST or share < 1 / 3 or np.mean(overall == step) < 0.6:
        return False
    length = step * (_IN_SECONDS[unit][0] if unit in _IN_SECONDS else _IN_MONTHS[unit] * _MONTH)
    gap, share = _commonest(gaps, weights)
    if share < 0.8:
        usual = steps == step
        return bool(abs(np.average(gaps[usual], weights=weights[usual]) / length - 1) < 0.2)
    # Reports every 8 or 28 days keep that step, though each may have its own week or month.
    if unit in _IN_SECONDS:
        return gap == length
    return abs(gap / length - 1) < 0.04 and bool((gaps % gap).any())


def _starts(points: np.ndarray, periods: np.ndarray, unit: str, counts: np.ndarray) -> np.ndarray:
    """A month's first day. A week keeps the weekday of most reports, and an hour their minute."""
    if unit in _IN_MONTHS:
        return periods.astype("datetime64[M]").astype(points.dtype)
    length = _IN_SECONDS[unit][0]
    whole = points.astype("datetime64[m]" if unit == "hour" else "datetime64[D]")
    offset, _ = _commonest(
        whole.astype("datetime64[s]").astype(np.int64) - periods * length, counts
    )
    return (periods * length + offset).astype("datetime64[s]").astype(points.dtype)


def _rounded(points: np.ndarray, used: np.ndarray, starts: np.ndarray, unit: str) -> Rounded | None:
    dates, distinct = points[used], np.unique(starts[used])
    if len(distinct) < len(dates):
        first = int(np.argmax(starts[used][1:] == starts[used][:-1]))
        example = " and ".join(labels_of(dates[first : first + 2])) + " are both"
    else:
        given, even = count_steps(dates), count_steps(distinct)
        if (given.size, given.unit) == (even.size, even.unit):
            return None
        if unit in _IN_MONTHS and np.ptp(dates.astype("M8[M]") - distinct.astype("M8[M]")) == 0:
            return Rounded(starts, None)
        first = int(np.argmax(dates != distinct))
        example = labels_of(dates[first : first + 1])[0] + " is"
    return Rounded(
        starts,
        f"No site reports twice in one {unit}, so the times were rounded to {unit}s: {example} "
        f"{labels_of(starts[used][first : first + 1])[0]}.",
    )
