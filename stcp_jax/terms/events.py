"""From draws of terms to events: each change or spike once, with one probability.

A term has edges: a ramp's one, an episode's two. An edge covers the dates within half its width of
its middle, and at least those within 1½ time points. The date that is covered in the most draws
makes an event of all the edges that cover it, and the rest are searched again. Common rises, common
falls and local edges are searched apart. Then events join if a local one begins or ends with a
common one, if they are rival dates of one change, or if one begins where the other ends.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import NamedTuple, Self

import numpy as np

from stcp_jax.terms.shapes import BACKWARD, EPISODE, SPIKE, Shapes

POSSIBLE = 0.25
_LEAST_REACH = 1.5
_LEAST_PROBABILITY = 0.03  # of an event that may yet join another
_FURTHEST_RIVAL = 6.0  # in time points
# What an edge moves, if not a region or a slope, which are counted from 0.
COMMON, PATTERN = -1, -2


class Edges(NamedTuple):
    """One entry for each edge of each draw."""

    draw: np.ndarray
    first: np.ndarray  # the last time point before the move
    last: np.ndarray  # and the first at which it is complete; for a spike, its last
    size: np.ndarray  # in bin widths
    source: np.ndarray
    shape: np.ndarray  # its term's, in the dictionary
    is_spike: np.ndarray
    is_return: np.ndarray  # whether it is its shape's way back

    @classmethod
    def of(
        cls,
        shapes: Shapes,
        draw: np.ndarray,
        shape: np.ndarray,
        size: np.ndarray,
        source: np.ndarray,
    ) -> Self:
        """From one entry for each term of each draw."""
        ends, kind = shapes.both_ways.ends[shape], shapes.both_ways.kinds[shape]
        last, no = np.where(kind == SPIKE, ends[:, 2], ends[:, 1]), np.zeros(len(draw), bool)
        begins = cls(draw, ends[:, 0], last, size, source, shape, kind == SPIKE, no)
        back = cls(draw, ends[:, 2], ends[:, 3], -size, source, shape, no, ~no)
        returns = (kind == EPISODE) | (kind == BACKWARD)
        return cls.joined([begins.where(kind != BACKWARD), back.where(returns)])

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def where(self, kept: np.ndarray) -> Self:
        return type(self)(*(values[kept] for values in self))

    @property
    def middle(self) -> np.ndarray:
        """The number of time points before it, which is a half if it falls on one."""
        return (self.first + self.last + 1) / 2


@dataclass(frozen=True, eq=False)
class Event:
    edges: Edges
    n_draws: int

    @cached_property
    def present(self) -> np.ndarray:
        """(draw,)."""
        return np.bincount(self.edges.draw, minlength=self.n_draws) > 0

    @property
    def probability(self) -> float:
        return float(self.present.mean())

    def share(self, among_edges: np.ndarray) -> float:
        """The probability that it has such an edge, given that it is present."""
        return len(np.unique(self.edges.draw[among_edges])) / self.present.sum()

    @cached_property
    def is_common(self) -> bool:
        return self.share(self.edges.source == COMMON) >= 0.5

    @cached_property
    def is_local(self) -> bool:
        """Whether it has no common edge at all."""
        return COMMON not in self.edges.source

    @cached_property
    def has_step(self) -> bool:
        return self.share(self.edges.last - self.edges.first == 1) >= 0.5

    @cached_property
    def leading(self) -> Edges:
        """The edges that date it: in each draw the common ones if it is common and has any."""
        common = self.edges.source == COMMON
        preferred = common if self.is_common else ~common
        has_preferred = np.bincount(self.edges.draw, preferred, self.n_draws) > 0
        return self.edges.where(preferred | ~has_preferred[self.edges.draw])

    @cached_property
    def sign(self) -> int:
        return 1 if self.leading.size.sum() >= 0 else -1

    @cached_property
    def timing(self) -> np.ndarray:
        """(3, draw in which it is present): its first time point, its middle and its last.

        The middle is where half of the move is made. Edges that are much less plain to see than
        the plainest do not count, so a step beside a long ramp dates the change.
        """
        edges = self.leading
        plainness = np.abs(edges.size) / np.sqrt(edges.last - edges.first)
        plainest = np.zeros(self.n_draws)
        np.maximum.at(plainest, edges.draw, plainness)
        edges = edges.where(2 * plainness >= plainest[edges.draw])
        points = np.arange(edges.first.min(), edges.last.max() + 1)
        ramps = np.clip((points - edges.first[:, None]) / (edges.last - edges.first)[:, None], 0, 1)
        rows = np.unique(edges.draw, return_inverse=True)[1]
        made = np.zeros((rows.max() + 1, len(points)))
        np.add.at(made, rows, (np.abs(edges.size[:, None]) + 1e-9) * ramps)
        made /= made[:, -1:]
        middle = ((made < 0.5 - 1e-6).sum(axis=1) + (made < 0.5 + 1e-6).sum(axis=1)) / 2
        first, last = (made < 0.035).sum(axis=1) - 1, (made <= 0.965).sum(axis=1)
        return points[0] + np.array([first, middle, last])

    @cached_property
    def usual_timing(self) -> np.ndarray:
        return np.median(self.timing, axis=1)

    @property
    def index(self) -> int:
        """The number of time points before its middle, near where that is likeliest. A mode alone
        would jump between seeds."""
        middles = self.timing[1]
        dates, counts = np.unique(middles, return_counts=True)
        near = np.maximum(3 - np.abs(dates[:, None] - dates), 0) @ counts
        return int(middles[np.abs(middles - dates[near.argmax()]) <= 1].mean() + 0.4)

    def dates(self, n_times: int) -> np.ndarray:
        """(time + 1,): the posterior of its index, given that it is present."""
        both = np.concatenate([np.floor(self.timing[1]), np.ceil(self.timing[1])]).astype(int)
        return np.bincount(both, minlength=n_times + 1) / len(both)


def events(edges: Edges, n_draws: int, least: float = POSSIBLE) -> list[Event]:
    """Those likelier than `least`, in time order. Of changes or of spikes, but not both at once."""
    is_common = edges.source == COMMON
    groups = is_common & (edges.size > 0), is_common & (edges.size <= 0), ~is_common
    found = [event for group in groups for event in _by_date(edges.where(group), n_draws)]
    found.sort(key=lambda event: -event.probability)
    while pair := next((p for p in combinations(found, 2) if _are_one(*p)), None):
        found[found.index(pair[0])] = Event(Edges.joined([one.edges for one in pair]), n_draws)
        found.remove(pair[1])
    return sorted((e for e in found if e.probability > least), key=lambda e: e.usual_timing[1])


def _by_date(edges: Edges, n_draws: int) -> list[Event]:
    """The likeliest first."""
    if not len(edges.draw):
        return []
    # Dates go by halves, as middles do. Each edge covers a run of them.
    reach = np.maximum(edges.last - edges.first, 2 * _LEAST_REACH).astype(int)
    middle = edges.first + edges.last + 1
    low, high = np.maximum(middle - reach, 0), middle + reach + 1
    order = np.lexsort((low, edges.draw))
    left, found, length = np.ones(len(reach), bool), [], high.max() + 1
    while left.any():
        rows = order[left[order]]
        # What an earlier edge of the same draw covers is not counted again.
        offset = edges.draw[rows] * length
        reached = np.maximum.accumulate(high[rows] + offset)
        begins = np.maximum(low[rows], np.append(0, reached)[:-1] - offset)
        ends = np.maximum(high[rows], begins)
        covered = np.cumsum(np.bincount(begins, None, length) - np.bincount(ends, None, length))
        # Among dates that are covered about as often, the one nearest the edges' middles.
        nearness = np.convolve(np.bincount(middle[rows], None, length), [1, 2, 3, 4, 3, 2, 1])
        date = np.argmax(covered + 0.01 * nearness[3:-3])
        members = left & (low <= date) & (date < high)
        event = Event(edges.where(members), n_draws)
        if event.probability < _LEAST_PROBABILITY:
            break
        found.append(event)
        left &= ~members
    return found


def _are_one(a: Event, b: Event) -> bool:
    (first, middle, last), (other_first, other_middle, other_last) = a.usual_timing, b.usual_timing
    gap, apart = max(first, other_first) - min(last, other_last), abs(middle - other_middle)
    if min(gap, apart) > _FURTHEST_RIVAL:
        return False
    nearest = min(apart, abs(first - other_first), abs(last - other_last))
    shorter = min(last - first, other_last - other_first)
    if a.is_local != b.is_local and (nearest <= _LEAST_REACH or apart <= shorter / 2):
        return True
    is_pattern = PATTERN in (a.leading.source[0], b.leading.source[0])
    if a.edges.is_spike.any() or (a.sign != b.sign and not is_pattern):
        return False
    # The parts of an S-shaped curve meet. Two steps stay two, also with a ramp between them.
    meet = a.is_common and b.is_common and gap <= 0 and not (a.has_step and b.has_step)
    if meet and min(a.probability, b.probability) > POSSIBLE:
        return True
    together = (a.present & b.present).mean()
    near = apart <= max(_FURTHEST_RIVAL, last - first, other_last - other_first)
    return near and together < a.probability * b.probability / 2
