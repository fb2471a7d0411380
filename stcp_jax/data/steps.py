"""Time points to steps, and back to labels."""

from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np

from stcp_jax.data.calendars import calendar_labels, model_dates, seconds_in
from stcp_jax.data.panel import Panel

_SECONDS = {"week": 604_800, "day": 86_400, "hour": 3_600, "minute": 60, "second": 1}
_MONTHS = {"year": 12, "month": 1}


@dataclass(frozen=True)
class Steps:
    times: np.ndarray  # in steps from the first
    labels: tuple[str, ...]
    size: float
    unit: str


def count_steps(points: np.ndarray) -> Steps:
    """The step is the most common gap between `points`, and the shortest if several tie."""
    units: dict[str, int] = {}
    if points.dtype == object:
        offsets, units = seconds_in(points.tolist()), _SECONDS
    elif points.dtype.kind != "M":
        offsets = points - points[0]
    elif _is_monthly(points):
        months = points.astype("datetime64[M]")
        offsets, units = (months - months[0]).astype(float), _MONTHS
    else:
        offsets, units = (points - points[0]) / np.timedelta64(1, "s"), _SECONDS
    # Rounded, since 0.3 - 0.2 is not quite 0.2 - 0.1.
    gaps, counts = np.unique([float(f"{gap:.9g}") for gap in np.diff(offsets)], return_counts=True)
    step = float(gaps[counts.argmax()])
    unit = next((u for u, length in units.items() if step % length == 0), "second" if units else "")
    times = offsets / step
    times = np.where(np.abs(times - times.round()) < 1e-9 * times, times.round(), times)
    return Steps(times, labels_of(points), step / units.get(unit, 1), unit)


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


def describe_step(panel: Panel) -> str:
    """Such as "1 week", "3 months" or "0.5"."""
    plural = "s" if panel.step_unit and panel.step_size != 1 else ""
    return f"{panel.step_size:g} {panel.step_unit}{plural}".strip()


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
        months = days.astype("datetime64[M]")
        month = months[-1] + round(ahead * _MONTHS[panel.step_unit])
        end = (month + 1).astype("datetime64[D]") - 1
        at_month_ends = (months + 1 - days == 1).all()
        return str(end if at_month_ends else min(month + (days[-1] - months[-1]), end))
    return f"{float(last) + ahead:.15g}"
