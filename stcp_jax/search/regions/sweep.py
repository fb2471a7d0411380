"""Binary segmentation of every region, with dense tests only where the screen promises a change.

Leaving a region untested only lowers the weighted mean of the Bayes factors, so nothing here can
add a false alarm. It knows the model only through two functions.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from stcp_jax.evidence.result import Evidence
from stcp_jax.results.detection import Change, RegionSearch, RegionTest, Span
from stcp_jax.search.findings import ADJACENT
from stcp_jax.search.grades import STRONG, support
from stcp_jax.search.regions.cover import Region
from stcp_jax.search.verdicts import is_too_short

_MARGIN = 2.5  # how far the screen may fall short of a finding, and still lead to a test
# A region needs no test at a date once this share of it lies in regions that showed the change.
_EXPLAINED = 1 / 3


class Task(NamedTuple):
    region: int  # its position in the cover
    start: int
    end: int


# For each task, a rough log Bayes factor and the likeliest t0 within its span.
Screen = Callable[[Sequence[Task]], np.ndarray]
# For each task, the evidence, or None where it could not be computed.
Weigh = Callable[[Sequence[Task]], Sequence[Evidence | None]]


class _Tested:
    """The dense tests so far, and how fully they cover each site at each date."""

    def __init__(self, regions: Sequence[Region], n_sites: int, n_times: int) -> None:
        self._regions, self._n_times = regions, n_times
        self.tests: list[RegionTest] = []
        self._tries = np.zeros((n_times + 1, n_sites), int)
        # The size of the smallest region that showed a change.
        self._shown = np.full((n_times + 1, n_sites), n_sites + 1)

    def is_needless(self, task: Task, index: int) -> bool:
        sites = self._regions[task.region].sites
        shown = self._shown[index, sites]
        load = np.mean(shown == len(sites)) / _EXPLAINED + self._tries[index, sites].mean()
        return bool(load >= 1 or shown.min() < len(sites))

    def add(self, task: Task, screened: int, evidence: Evidence | None) -> int | None:
        """Returns the likeliest index."""
        region, index = self._regions[task.region], None
        if evidence is not None:
            index = task.start - 1 + evidence.likeliest()
            change = Change.within(task[1:], evidence, self._n_times, first_index=index)
            test = RegionTest(region.sites, change, support(evidence), region.log_weight)
            self.tests.append(test)
            if test.weighted_log_bf > math.log(STRONG):
                cells = _near(index), region.sites
                self._shown[cells] = np.minimum(self._shown[cells], len(region.sites))
        self._tries[_near(screened), region.sites] += 1
        return index


def _near(index: int) -> slice:
    return slice(max(index - ADJACENT, 0), index + ADJACENT + 1)


def search_regions(
    regions: Sequence[Region],
    spans: Sequence[Span],
    shape: tuple[int, int],
    screen: Screen,
    weigh: Weigh,
    min_segment: int,
) -> RegionSearch:
    """Search each region within each of `spans`, in a panel of this (time, site) `shape`."""
    tested, n_screened = _Tested(regions, shape[1], shape[0]), 0
    tasks = [Task(k, *span) for span in spans for k in range(len(regions))]
    while tasks := [t for t in tasks if not is_too_short(t.end - t.start + 1, min_segment)]:
        n_screened += len(tasks)
        promising = [
            (len(regions[task.region].sites), -log_bf, task, task.start - 1 + int(t0))
            for task, (log_bf, t0) in zip(tasks, screen(tasks), strict=True)
            if log_bf + regions[task.region].log_weight > math.log(STRONG) - _MARGIN
        ]
        dates = {task: index for *_, task, index in sorted(promising)}
        waiting = list(dates)
        while waiting := [task for task in waiting if not tested.is_needless(task, dates[task])]:
            wave, waiting = _apart(waiting, dates, regions, shape)
            for task, evidence in zip(wave, weigh(wave), strict=True):
                dates[task] = tested.add(task, dates[task], evidence) or dates[task]
        # Also where the test fell short or was needless: one change can hide another.
        tasks = [
            part
            for task, index in dates.items()
            for part in (task._replace(end=index), task._replace(start=index + 1))
        ]
    sizes = tuple(sorted({len(region.sites) for region in regions}))
    return RegionSearch(len(regions), sizes, n_screened, tuple(tested.tests))


def _apart(
    tasks: list[Task], dates: dict[Task, int], regions: Sequence[Region], shape: tuple[int, int]
) -> tuple[list[Task], list[Task]]:
    """The first tasks that cannot make each other needless, and the rest."""
    taken = np.zeros((shape[0] + 1, shape[1]), bool)
    wave, rest = [], []
    for task in tasks:
        sites = regions[task.region].sites
        if taken[dates[task], sites].any():
            rest.append(task)
        else:
            wave.append(task)
            taken[_near(dates[task]), sites] = True
    return wave, rest
