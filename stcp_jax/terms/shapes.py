"""The dictionary of shapes in time: ramps, episodes and spikes, with their prior.

Each is a ramp up, less a later ramp if it comes back. A ramp is the difference of two hinges
max(t − knot, 0) in real time, so any quadratic form of a shape takes only a few lookups.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

# A region may also stand apart from the start and then join the rest, which is a change backward.
CHANGE, EPISODE, SPIKE, BACKWARD = range(4)
LONGEST_SPIKE = 2
# The prior shares of the three kinds, and within each kind of its forms.
_KIND_SHARES = {CHANGE: 0.5, EPISODE: 0.25, SPIKE: 0.25}
_WIDTH_SHARES = {1: 0.38, 2: 0.15, 3: 0.12, 4: 0.1, 6: 0.1, 9: 0.07, 13: 0.05, 19: 0.02, 27: 0.01}
_END_SHARES = {1: 0.7, 3: 0.3}
_SPIKE_SHARES = {1: 0.6, 2: 0.4}
# The widths and durations of the coarse dictionary, which only ranks.
_COARSE = (1, 2, 4, 9, 18)

WIDTHS = tuple(_WIDTH_SHARES)
# For each width of its two ends, the time points from a shape's way up to its way back.
DURATIONS = {1: range(1, 33), 3: range(6, 33, 2)}
# A form is a width and a duration, which is 0 for a change. A shape is a form at a date.
FORMS = [(w, 0) for w in WIDTHS] + [(w, d) for w, some in DURATIONS.items() for d in some]


def halves(form: int) -> tuple[int, int, int] | None:
    """Two forms of change that can stand in for this one, and how much later the second begins.

    They are the two ends of what comes back, and the two halves of a ramp.
    """
    width, duration = FORMS[form]
    first, second = (width, width) if duration else (width // 2, width - width // 2)
    if duration == width or not {first, second} <= set(WIDTHS):
        return None
    return WIDTHS.index(first), WIDTHS.index(second), duration or first


@dataclass(frozen=True, eq=False)
class Shapes:
    """A ramp from time point i to j is 0 up to i and 1 from j. Points −1 and T lie outside."""

    times: np.ndarray
    ends: np.ndarray  # (shape, 4): i and j of the way up, then of the way back, which may be T, T
    forms: np.ndarray
    kinds: np.ndarray
    log_prior: np.ndarray

    @classmethod
    def of(cls, times: np.ndarray, *, coarse: bool = False) -> Self:
        """Dates are uniform in real time, so a gap weighs as much as the steps that it lacks,
        up to a third of the time points: a longer one would leave nothing for the other dates."""
        n_times, gaps = len(times), np.diff(_clock(times))
        clock = np.cumsum([0, *np.minimum(gaps, gaps[0] * max(1, n_times / 3))])
        rows, forms, kinds, weights = [], [], [], []
        for form, (width, duration) in enumerate(FORMS):
            if not duration:
                kind, share, fits = CHANGE, _WIDTH_SHARES[width], width <= max(1, n_times // 2)
            elif duration <= LONGEST_SPIKE:
                kind, share, fits = SPIKE, _SPIKE_SHARES[duration], duration < n_times
            else:
                kind, fits = EPISODE, duration <= n_times // 2
                share = _END_SHARES[width] * DURATIONS[width].step / duration
            is_coarse = (duration or width) in _COARSE and (width == 1 or not duration)
            if not fits or (coarse and not is_coarse):
                continue
            first = np.arange(-1, n_times)[:, None]
            ends = first + np.array([0, width, duration, duration + width])
            if kind == SPIKE:
                ends = ends[ends[:, 3] <= n_times]
            else:  # a move that is half made so near an end cannot be told from a spike
                inside = (ends[:, 0] >= 0) & (ends[:, 3] < n_times)
                up, back = (ends[:, ::2] + ends[:, 1::2] + 1).T / 2
                ends = ends[inside & (up > LONGEST_SPIKE) & (back < n_times - LONGEST_SPIKE)]
            extent = (clock[ends[:, 1::2] + 1] - clock[ends[:, ::2] + 1]).mean(axis=1)
            if kind == CHANGE:
                ends[:, 2:] = n_times
            rows.append(ends)
            forms.append(np.full(len(ends), form))
            kinds.append(np.full(len(ends), kind))
            weights.append(share * extent / extent.sum())
        kind_of, weight = np.concatenate(kinds), np.concatenate(weights)
        for kind, share in _KIND_SHARES.items():
            weight[kind_of == kind] *= share / (weight[kind_of == kind].sum() or 1)
        log_prior = np.log(weight / weight.sum())
        return cls(times, np.concatenate(rows), np.concatenate(forms), kind_of, log_prior)

    def __len__(self) -> int:
        return len(self.ends)

    @cached_property
    def both_ways(self) -> Self:
        """These shapes, and after them each change again as one that is 1 before and 0 after.

        For all sites the level takes up the difference, but a region has no level of its own.
        """
        changes = self.kinds == CHANGE
        backward = np.column_stack([np.tile([-1, 0], (changes.sum(), 1)), self.ends[changes, :2]])
        log_prior = self.log_prior - np.log(2) * changes
        return type(self)(
            self.times,
            np.concatenate([self.ends, backward]),
            np.append(self.forms, self.forms[changes]),
            np.append(self.kinds, np.full(len(backward), BACKWARD)),
            np.append(log_prior, log_prior[changes]),
        )

    @cached_property
    def hinges(self) -> np.ndarray:
        """(knot, time). The knot of time point i is row i + 1."""
        return np.maximum(self.times - _clock(self.times)[:, None], 0.0)

    @property
    def knots(self) -> np.ndarray:
        return self.ends + 1

    @cached_property
    def weights(self) -> np.ndarray:
        """(shape, 4): of the hinges at `knots`."""
        spans = np.diff(_clock(self.times)[self.knots], axis=1)[:, ::2]
        slopes = np.divide(1, spans, out=np.zeros_like(spans), where=spans > 0)
        return np.repeat(slopes, 2, axis=1) * [1, -1, -1, 1]

    @cached_property
    def of_hinges(self) -> sparse.csr_array:
        """(shape, knot)."""
        return self._sparse(self.weights)

    def _sparse(self, weights: np.ndarray) -> sparse.csr_array:
        entries = weights.ravel(), self.knots.ravel(), 4 * np.arange(len(self) + 1)
        return sparse.csr_array(entries, shape=(len(self), len(self.hinges)))

    def values(self, which: np.ndarray | np.integer | int) -> np.ndarray:
        """(*which, time)."""
        return np.einsum("...k,...kt->...t", self.weights[which], self.hinges[self.knots[which]])

    def ramp(self, first: np.ndarray, last: np.ndarray) -> np.ndarray:
        """(*first, time): the ramps between these time points."""
        clock = _clock(self.times)
        began, ended = clock[first + 1, None], clock[last + 1, None]
        return np.clip((self.times - began) / np.maximum(ended - began, 1e-9), 0, 1)

    def slopes(self) -> np.ndarray:
        """(width, knot): of the ramp of each of the `WIDTHS` from each knot, or 0 past the end."""
        clock = _clock(self.times)
        ahead = np.append(clock, np.full(max(WIDTHS), np.inf))
        return np.array([1 / (ahead[width:][: len(clock)] - clock) for width in WIDTHS])

    def linear(self, by_time: np.ndarray) -> np.ndarray:
        """(shape, ...): each shape times the (time, ...) array."""
        return self.of_hinges @ (self.hinges @ by_time)

    def over_moves(self, by_step: np.ndarray) -> np.ndarray:
        """(shape, ...): the (time − 1, ...) array, summed over how far each shape moves there."""
        moves = self._sparse(self.weights * [1, 1, -1, -1])
        return moves @ (np.diff(self.hinges, axis=1) @ by_step)

    def quadratic(self, matrix: np.ndarray) -> np.ndarray:
        """(shape,): s'Ms for a (time, time) matrix M."""
        gram = (self.hinges @ matrix @ self.hinges.T)[self.knots[:, :, None], self.knots[:, None]]
        return np.einsum("ak,akl,al->a", self.weights, gram, self.weights)


def _clock(times: np.ndarray) -> np.ndarray:
    """The times of the points −1..T."""
    step = np.median(np.diff(times)) if len(times) > 1 else 1.0
    return np.concatenate([[times[0] - step], times, [times[-1] + step]])
