"""The calendars of climate models, which have days that ours lacks, or lack days that it has."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any

import numpy as np

_REAL = ("standard", "gregorian", "proleptic_gregorian", "julian", "")
_MODELS = ("360_day", "noleap", "all_leap")
_ISO = re.compile(r"(\d{4})-?(\d\d)-?(\d\d)(?:[T ](\d\d):(\d\d)(?::(\d\d))?)?")


def is_calendar_date(cell: Any) -> bool:
    """Whether this is one of cftime's dates, as xarray gives them."""
    return type(cell).__module__.startswith("cftime")


def in_calendar(texts: Sequence[str], calendar: str) -> list[Any] | None:
    """The cftime dates that ISO texts spell, or None if the calendar lacks one of them."""
    matches = [match for text in texts if (match := _ISO.fullmatch(text))]
    if len(matches) < len(texts):
        return None
    import cftime

    try:
        fields = ([int(part or 0) for part in match.groups()] for match in matches)
        return [
            cftime.datetime(y, m, d, h, mi, s, calendar=calendar) for y, m, d, h, mi, s in fields
        ]
    except ValueError:
        return None


def written_in_360_days(texts: Sequence[str]) -> list[Any] | None:
    """Dates with a 30 February, if it falls in step with the rest. Otherwise it is a mistake."""
    if not any(re.match(r"\d{4}-?02-?30", text) for text in texts):
        return None
    dates = sorted(set(found := in_calendar(texts, "360_day") or ()))
    gaps = np.diff(seconds_in(dates)) if len(dates) > 2 else np.zeros(0)
    is_even = len(gaps) and (gaps == np.median(gaps)).mean() > 0.8
    return list(found) if is_even else None


def seconds_in(dates: Sequence[Any]) -> np.ndarray:
    """The time from the first date to each, in their own calendar."""
    return np.array([(day - dates[0]).total_seconds() for day in dates])


def as_real(dates: Sequence[Any]) -> list[datetime] | None:
    """The same dates in our calendar, if that keeps their steps. Whole months always do."""
    if min(day.year for day in dates) < 1 or max(day.year for day in dates) > 9998:
        return None
    ordered = sorted(set(dates))
    days_apart = np.diff(seconds_in(ordered)) / 86_400
    by_month = len(ordered) > 1 and days_apart.min() >= 28 and days_apart.max() > 28
    if by_month and np.ptp([day.day for day in dates]) <= 3:
        return [datetime(day.year, day.month, min(day.day, _days_in_month(day))) for day in dates]
    if dates[0].calendar not in _REAL or any(day.day > _days_in_month(day) for day in dates):
        return None
    return [datetime.fromisoformat(day.isoformat()) for day in dates]


def _days_in_month(day: Any) -> int:
    following = datetime(day.year + day.month // 12, day.month % 12 + 1, 1)
    return (following - timedelta(days=1)).day


def calendar_labels(dates: Sequence[Any]) -> tuple[str, ...]:
    labels = [day.isoformat() for day in dates]
    return tuple(labels if len({*(t[-8:] for t in labels)}) > 1 else (t[:-9] for t in labels))


def model_dates(labels: Sequence[str], seconds: np.ndarray) -> list[Any] | None:
    """A panel's labels in the model's calendar, if they are not `seconds` apart in ours."""
    if not all(map(_ISO.fullmatch, labels)):
        return None
    with suppress(ValueError):
        real = np.array(labels, dtype="datetime64[s]")
        if np.allclose((real - real[0]).astype(float), seconds, rtol=0, atol=3600):
            return None
    candidates = filter(None, (in_calendar(labels, calendar) for calendar in _MODELS))
    return next((c for c in candidates if np.allclose(seconds_in(c), seconds, atol=1)), None)
