"""Time points to steps, and back to labels."""

from dataclasses import dataclass
from datetime import timedelta
from fractions import Fraction
from typing import Any

import numpy as np

from stcp_jax.data.calendars import calendar_labels, model_dates, seconds_in
from stcp_jax.data.limits import MAX_TIMES, require_at_most
from stcp_jax.data.panel import Panel

_SECONDS = {"week": 604_800, "day": 86_400, "hour": 3_600, "minute": 60, "second": 1}
_MONTHS = {"year": 12, "month": 1}
_YEAR = 31_556_952  # seconds, on average


@dataclass(frozen=True)
class Steps:
    times: np.ndarray  # in steps from the first
    labels: tuple[str, ...]
    size: float
    unit: str


def count_steps(points: np.ndarray, like: np.ndarray | None = None) -> Steps:
    """The step is the most common gap between `points`, and the shortest if several tie.

    If `like` is given, the step and the first time are those of these other points.
    """
    like = points if like is None else like
    known, units = _offsets(like, like)
    step = _gaps(known)[0]
    unit = next((u for u, length in units.items() if step % length == 0), ["", *units][-1])
    times = _offsets(points, like)[0] / step
    times = np.where(np.abs(times - times.round()) < 1e-9 * np.abs(times), times.round(), times)
    return Steps(times, labels_of(points), step / units.get(unit, 1), unit)


def _gaps(offsets: np.ndarray) -> tuple[float, float]:
    """The most common gap, and the shortest."""
    # Rounded, since 0.3 - 0.2 is not quite 0.2 - 0.1.
    gaps, counts = np.unique([float(f"{gap:.9g}") for gap in np.diff(offsets)], return_counts=True)
    return float(gaps[counts.argmax()]), float(gaps[0])


def _offsets(points: np.ndarray, like: np.ndarray) -> tuple[np.ndarray, dict[str, int]]:
    """The time since the first of `like`, and how much of it makes each unit."""
    if points.dtype == object:
        return seconds_in([like[0], *points])[1:], _SECONDS
    if points.dtype.kind != "M":
        return points - like[0], {}
    if parts := len(days_of_month(like)) or int(_is_monthly(like)):
        offsets = parts_of_months(points, like) - parts_of_months(like[:1], like)
        return offsets.astype(float), {unit: parts * n for unit, n in _MONTHS.items()}
    return (points - like[0]) / np.timedelta64(1, "s"), _SECONDS


def without_gaps(points: np.ndarray) -> np.ndarray:
    """The points, and those that their step passes on its way through each longer gap."""
    if len(points) < 2:
        return points
    offsets, units = _offsets(points, points)
    usual, shortest = _gaps(offsets)
    steps = np.diff(offsets) / shortest
    step = shortest if np.allclose(steps, steps.round()) else usual
    counts = np.maximum((np.diff(offsets) / step).round().astype(int) - 1, 0)
    require_at_most(MAX_TIMES, len(points) + int(counts.sum()), "time points", "--absent")
    if not counts.any():
        return points
    starts = zip(offsets, counts, strict=False)
    added = np.concatenate([offset + step * np.arange(1, count + 1) for offset, count in starts])
    if "month" in units:
        added = _dates_of(parts_of_months(points[:1], points) + added.astype(int), points)
    elif points.dtype == object:
        added = np.array([points[0] + timedelta(seconds=offset) for offset in added])
    else:
        added = points[0] + ((added * 1e6).round().astype("timedelta64[us]") if units else added)
    return np.unique(np.concatenate([points, added.astype(points.dtype)]))


def labels_of(points: np.ndarray) -> tuple[str, ...]:
    if points.dtype == object:
        return calendar_labels(points.tolist())
    if points.dtype.kind != "M":
        return tuple(f"{point:.15g}" for point in points)
    exact = (points.astype(f"datetime64[{unit}]") for unit in ("D", "s", "us"))
    return tuple(map(str, next(coarse for coarse in exact if (coarse == points).all())))


def _is_monthly(points: np.ndarray) -> bool:
    """Whether the dates are in different months, all on about the same day of the month."""
    months, days = points.astype("datetime64[M]"), points.astype("datetime64[D]")
    if len(np.unique(months)) < len(points):
        return False
    from_start, to_end = (days - months).astype(int), (months + 1 - days).astype(int)
    if np.ptp(from_start) == 0 or np.ptp(to_end) == 0:
        return True
    # Mid-months, or first working days, but not a fixed number of days that stays near them.
    return bool(min(np.ptp(from_start), np.ptp(to_end)) <= 3 and np.ptp(np.diff(days)) > 0)


def _day_of_month(points: np.ndarray) -> np.ndarray:
    """From 0, and 30 for the last day of any month."""
    months, days = points.astype("datetime64[M]"), points.astype("datetime64[D]")
    return np.where((days + 1).astype("datetime64[M]") > months, 30, (days - months).astype(int))


def days_of_month(points: np.ndarray) -> np.ndarray:
    """The days that part every month evenly, as those of dekads do; none if it is not so."""
    days = np.unique(_day_of_month(points))
    is_even = np.abs(np.diff(days, append=days[0] + 30.5) - 30.5 / len(days)) < 3
    is_once = len(np.unique(points.astype("datetime64[D]"))) == len(points)
    is_parted = 1 < len(days) <= 6 and len(points) > 2 * len(days) and is_even.all() and is_once
    return days if is_parted else days[:0]


def parts_of_months(points: np.ndarray, like: np.ndarray) -> np.ndarray:
    """Which month each point is in, or which part of a month if the dates `like` part them."""
    days, months = days_of_month(like), points.astype("datetime64[M]").astype(int)
    if not len(days):
        return months
    return months * len(days) + np.searchsorted(days, _day_of_month(points), side="right") - 1


def _dates_of(parts: np.ndarray, like: np.ndarray) -> np.ndarray:
    """The inverse of `parts_of_months`."""
    days = days_of_month(like)
    if not len(days):
        last = like[-1].astype("datetime64[D]") - like[-1].astype("datetime64[M]")
        days = np.array([30 if (_day_of_month(like) == 30).all() else last.astype(int)])
    months = (parts // len(days)).astype("datetime64[M]")
    ends = (months + 1).astype("datetime64[D]") - 1
    return np.minimum(months.astype("datetime64[D]") + days[parts % len(days)], ends)


def describe_step(panel: Panel) -> str:
    """Such as "1 week", "3 months", "1/3 month" or "0.5"."""
    if panel.step_unit == "month" and panel.step_size < 1:
        return f"{Fraction(panel.step_size).limit_denominator(6)} month"
    plural = "s" if panel.step_unit and panel.step_size != 1 else ""
    return f"{panel.step_size:g} {panel.step_unit}{plural}".strip()


def steps_in_a_year(panel: Panel) -> float | None:
    """None if the times are plain numbers."""
    year = {unit: _YEAR / n for unit, n in _SECONDS.items()} | {"month": 12, "year": 1}
    return year[panel.step_unit] / panel.step_size if panel.step_unit else None


def dates_in_model(panel: Panel) -> list[Any] | None:
    """The time points as cftime dates, if their steps are those of a climate model's calendar."""
    if panel.step_unit not in _SECONDS:
        return None
    steps = panel.times - panel.times[0]
    return model_dates(panel.time_labels, steps * panel.step_size * _SECONDS[panel.step_unit])


def label_at(panel: Panel, time: float) -> str:
    """The label of any time, on the scale of `panel.times`, also past the panel's end."""
    last, ahead = panel.time_labels[-1], (time - panel.times[-1]) * panel.step_size
    if dates := dates_in_model(panel):
        then = dates[-1] + timedelta(seconds=round(ahead * _SECONDS[panel.step_unit]))
        return calendar_labels([*dates, then])[-1]
    if panel.step_unit in _SECONDS:
        later = np.timedelta64(round(ahead * _SECONDS[panel.step_unit] * 1e6), "us")
        return labels_of(np.array([np.datetime64(last) + later]))[0]
    if panel.step_unit in _MONTHS:
        days = np.array(panel.time_labels, dtype="datetime64").astype("datetime64[D]")
        ahead *= _MONTHS[panel.step_unit] * max(len(days_of_month(days)), 1)
        return str(_dates_of(parts_of_months(days[-1:], days) + round(ahead), days)[0])
    return f"{float(last) + ahead:.15g}"
