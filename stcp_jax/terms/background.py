"""What the common path does without any change: a trend, seasons, and its own noise.

All sizes are in bin widths.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.special import softmax

from stcp_jax.data.panel import Panel
from stcp_jax.data.steps import steps_in_a_year
from stcp_jax.runtime.parallel import map_threads

LEVEL_SD = 5.0
_TREND_SDS = (3.0, 4.0)  # of the coefficients of u and u², where u runs from −½ to ½
_HARMONIC_SDS = (1.2, 0.5, 0.25)
_TREND_PRIOR, _SEASON_PRIOR = 0.4, 0.2
# A period must fit this often, or it could not be told from a trend or an episode.
_LEAST_CYCLES = 1.5
# With fewer cycles than this, a season that may wander could pass for anything.
_LEAST_WANDERING_CYCLES = 2.5
_CALENDAR_DAYS = (1.0, 7.0, 365.2425)
# Times that are plain numbers may count quarters, days, months, hours or weeks.
_PLAIN_PERIODS = (4.0, 7.0, 12.0, 24.0, 365.25 / 7)

# The noise is an AR(1) with one of these coefficients a step, alone or with as much white noise.
_AR_COEFFICIENTS = (0.4, 0.65, 0.8, 0.9, 0.97)
# Or it is a season that wanders, beside an AR(1): that coefficient, and the season's sd at a period
# of 12 steps. The season forgets its timing and its strength over this many periods.
_WANDERING, _MEMORY = ((0.5, 1.5), (0.8, 3.0)), 1.5
# Or it is the mean of the fields, with this probability, and its scale known to this log sd.
_FIELDS_PRIOR, _FIELDS_LOG_SD = 0.4, 0.25
NOISE_SDS = np.geomspace(0.015, 1.5, 26)  # of its innovations


class Option(NamedTuple):
    """One state of a block of regressors, such as a season that is absent or has some period."""

    columns: np.ndarray  # (column, time), each times the prior sd of its coefficient
    probability: float
    period: float | None = None


class NoiseSpectra(NamedTuple):
    """Each form of noise, in the basis that makes the whitened data independent under it."""

    rotations: np.ndarray  # (form, time, time)
    spectra: np.ndarray  # (form, time): at an innovation sd of 1
    spreads: np.ndarray  # (form, sd, time): the variances of the rotated data
    log_weights: np.ndarray  # (form, sd): the prior, and the evidence's determinant


@dataclass(frozen=True, eq=False)
class Background:
    """Each block takes one of its options. The first is the trend, and the rest are seasons."""

    blocks: tuple[tuple[Option, ...], ...]
    noises: np.ndarray  # (form, time, time): covariances at an innovation sd of 1
    noise_prior: np.ndarray  # (form,)
    wandering: dict[int, np.ndarray]  # for each form that holds a season, that season's covariance
    sd_weights: np.ndarray | float = 1.0  # (form, sd): by default each of `NOISE_SDS` is as likely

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

        periods = [option.period for block in blocks for option in block if option.period]
        longest = max(periods, default=np.inf)
        wanders = np.ptp(times) >= _LEAST_WANDERING_CYCLES * longest
        return cls(tuple(blocks), *_noises(times, longest if wanders else None))

    @property
    def longest_season(self) -> tuple[int, int]:
        """The block and the option of the season that may wander."""
        places = ((b, k) for b, block in enumerate(self.blocks) for k in range(len(block)))
        return max(places, key=lambda place: self.blocks[place[0]][place[1]].period or 0)

    def spectra(self, root: np.ndarray) -> NoiseSpectra:
        """Where the data give the path the precision root · root'."""
        found = map_threads(lambda noise: np.linalg.eigh(root.T @ noise @ root), self.noises)
        spectra, rotations = map(np.array, zip(*found, strict=True))
        spectra = np.maximum(spectra, 0)
        spreads = 1 + NOISE_SDS[:, None] ** 2 * spectra[:, None]
        log_prior = np.log(self.noise_prior[:, None] * self.sd_weights)
        return NoiseSpectra(
            rotations, spectra, spreads, log_prior - np.log(spreads).sum(axis=2) / 2
        )

    def with_noise(self, covariance: np.ndarray, sd: float) -> Self:
        """With one more form of noise, which has about this innovation sd: the fields' own mean.

        That is what the paper's model takes the noise to be. Where it is right it leaves a change
        less room to hide in, and where it is wrong the other forms take over.
        """
        near = np.log(NOISE_SDS / np.clip(sd, *NOISE_SDS[[0, -1]])) / _FIELDS_LOG_SD
        weights = np.ones((len(self.noises) + 1, len(NOISE_SDS)))
        weights[-1] = softmax(-(near**2) / 2) * len(NOISE_SDS) + 1e-12
        return replace(
            self,
            noises=np.concatenate([self.noises, [covariance / sd**2]]),
            noise_prior=np.append((1 - _FIELDS_PRIOR) * self.noise_prior, _FIELDS_PRIOR),
            sd_weights=weights,
        )


def _noises(times: np.ndarray, period: float | None) -> tuple[np.ndarray, np.ndarray, dict]:
    """The forms, which are as many with a `period` as without, their prior and their seasons."""
    lags, white = np.abs(times[:, None] - times), np.eye(len(times))
    usual_gap = np.median(np.diff(times))

    def red(coefficient: float) -> np.ndarray:
        return coefficient ** (lags / usual_gap) / (1 - coefficient**2)

    noises = [white, *map(red, _AR_COEFFICIENTS), *((red(c) + white) / 2 for c in _AR_COEFFICIENTS)]
    season = np.zeros_like(lags)
    if period:
        angles = 2 * np.pi * lags / period
        season = np.exp(-lags / (_MEMORY * period)) * (np.cos(angles) + 0.3 * np.cos(2 * angles))
        season *= period / 12
    prior = np.array(
        [2.0] + [1.0] * (len(noises) - 1) + [2.0 if period else 1e-9] * len(_WANDERING)
    )
    seasons = {len(noises) + k: sd**2 * season for k, (_, sd) in enumerate(_WANDERING) if period}
    noises += [red(coefficient) + sd**2 * season for coefficient, sd in _WANDERING]
    return np.array(noises), prior / prior.sum(), seasons


def calendar_periods(panel: Panel) -> list[list[float]]:
    """In steps, the periods that the panel could show. Those of one inner list are rivals."""
    longest = (np.ptp(panel.times) + 1) / _LEAST_CYCLES
    if (year := steps_in_a_year(panel)) is None:
        first, last = (float(panel.time_labels[k]) if _is_number(panel) else 0 for k in (0, -1))
        if 1500 < first <= last < 2300 and panel.step_size >= 1:  # years
            return []
        return [[period for period in _PLAIN_PERIODS if period <= longest]]
    periods = [days * year / _CALENDAR_DAYS[-1] for days in _CALENDAR_DAYS]
    # A record too short for a yearly cycle may still show one that comes twice a year.
    periods[-1] /= 1 if periods[-1] <= longest else 2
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
