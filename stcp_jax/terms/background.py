"""What the common path does without any change: a trend, seasons, and its own noise.

All sizes are in bin widths.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from stcp_jax.data.panel import Panel

LEVEL_SD = 5.0
_TREND_SDS = (3.0, 4.0)  # of the coefficients of u and u², where u runs from −½ to ½
_HARMONIC_SDS = (1.2, 0.5, 0.25)
_TREND_PRIOR, _SEASON_PRIOR = 0.5, 0.2
# A period must fit this often, or it could not be told from a trend or an episode.
_LEAST_CYCLES = 1.5
_DAYS = {"second": 1 / 86400, "minute": 1 / 1440, "hour": 1 / 24, "day": 1.0, "week": 7.0}
_DAYS |= {"month": 365.25 / 12, "year": 365.25}
_CALENDAR_DAYS = (1.0, 7.0, 365.25)
# Times that are plain numbers may count quarters, days, months, hours or weeks.
_PLAIN_PERIODS = (4.0, 7.0, 12.0, 24.0, 365.25 / 7)

# The noise is an AR(1) with one of these coefficients a step, alone or with as much white noise.
_AR_COEFFICIENTS = (0.4, 0.65, 0.8, 0.9, 0.97)
NOISE_SDS = np.geomspace(0.015, 1.5, 26)  # of its innovations


class Option(NamedTuple):
    """One state of a block of regressors, such as a season that is absent or has some period."""

    columns: np.ndarray  # (column, time), each times the prior sd of its coefficient
    probability: float
    period: float | None = None


@dataclass(frozen=True, eq=False)
class Background:
    """Each block takes one of its options. The first is the trend, and the rest are seasons."""

    blocks: tuple[tuple[Option, ...], ...]
    noises: np.ndarray  # (form, time, time): covariances at an innovation sd of 1
    noise_prior: np.ndarray  # (form,)

    @classmethod
    def of(cls, panel: Panel, *, trend: bool = False, seasons: Sequence[float] = ()) -> Self:
        """`trend` and `seasons`, which are periods in steps, force those terms in."""
        times = np.asarray(panel.times, float)
        absent = np.zeros((0, len(times)))

        def optional(options: list[Option]) -> tuple[Option, ...]:
            return Option(absent, 1 - sum(option.probability for option in options)), *options

        u = (times - (times[0] + times[-1]) / 2) / (np.ptp(times) + 1)
        powers = np.array([sd * u ** (k + 1) for k, sd in enumerate(_TREND_SDS)])
        blocks = [(Option(powers, 1.0),) if trend else optional([Option(powers, _TREND_PRIOR)])]
        blocks += [(_season(times, period, 1.0),) for period in seasons]
        for rivals in calendar_periods(panel):
            free = [p for p in rivals if all(abs(p / given - 1) > 0.02 for given in seasons)]
            if free:
                blocks.append(
                    optional([_season(times, p, _SEASON_PRIOR / len(free)) for p in free])
                )

        lags, white = np.abs(times[:, None] - times), np.eye(len(times))
        red = [c**lags / (1 - c**2) for c in _AR_COEFFICIENTS]
        noises = [white, *red, *((one + white) / 2 for one in red)]
        prior = np.array([2.0] + [1.0] * (len(noises) - 1))
        return cls(tuple(blocks), np.array(noises), prior / prior.sum())


def calendar_periods(panel: Panel) -> list[list[float]]:
    """In steps, the periods that the panel could show. Those of one inner list are rivals."""
    longest = (np.ptp(panel.times) + 1) / _LEAST_CYCLES
    if panel.step_unit not in _DAYS:
        first, last = (float(panel.time_labels[k]) if _is_number(panel) else 0 for k in (0, -1))
        if 1500 < first <= last < 2300 and panel.step_size >= 1:  # years
            return []
        return [[period for period in _PLAIN_PERIODS if period <= longest]]
    periods = [days / (_DAYS[panel.step_unit] * panel.step_size) for days in _CALENDAR_DAYS]
    # A record too short for a whole cycle may still show one that comes twice in it.
    periods = [period if period <= longest else period / 2 for period in periods]
    return [[round(period, 6)] for period in periods if 2 <= period <= longest]


def _is_number(panel: Panel) -> bool:
    return all(label.replace(".", "", 1).isdecimal() for label in panel.time_labels)


def _season(times: np.ndarray, period: float, probability: float) -> Option:
    columns = [
        sd * wave(2 * np.pi * k * times / period)
        for k, sd in enumerate(_HARMONIC_SDS, 1)
        if k == 1 or 2 * k <= period
        for wave in (np.sin, np.cos)
    ]
    return Option(np.array(columns), probability, period)
