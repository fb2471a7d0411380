"""What `watch` returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from stcp_jax.data.instants import places_among
from stcp_jax.data.panel import Panel
from stcp_jax.results.detection import Direction
from stcp_jax.results.result import Result

# Why a crossing of the threshold is no alarm: it lies in the history, it is the last change
# again, or it is dated long ago.
Silence = Literal["history", "repeat", "old"]
SAME_CHANGE = 2  # dates this near each other are one change


@dataclass(frozen=True, kw_only=True)
class Alarm:
    """The statistic crossed its threshold.

    Attributes:
        raised_at: How many time points had been seen.
        raised_on: The last of them.
        index: The number of time points before the change.
        last_before: The time point before the change.
        first_after: The one after it.
        credible_set: The fewest indices that hold 95% of the posterior.
        log_statistic: log R at the crossing.
        direction: "up", "down" or "mixed".
        size: The mean level after less that before.
        kinds: The probability of each kind of change.
        sites: Those that moved, furthest first.
        silence: Why this crossing was no alarm, or None if it was one.
    """

    raised_at: int
    raised_on: str
    index: int
    last_before: str
    first_after: str
    credible_set: tuple[int, ...]
    log_statistic: float
    direction: Direction
    size: float
    kinds: dict[str, float]
    sites: tuple[str, ...] = ()
    silence: Silence | None = None

    def opposes(self, other: "Alarm") -> bool:
        """Whether one is a rise and the other a fall."""
        return {self.direction, other.direction} == {"up", "down"}


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Watch(Result):
    """A panel that has been watched up to its last time point.

    Attributes:
        panel: The data so far, without the times that have no report.
        history: The number of time points before watching began.
        log_statistic: log R at each time point; NaN in the history, and where too few have reports.
        crossings: The alarms, and the restarts that were silent.
        announced: The alarms as they stood before this call.
        withdrawn: Alarms that earlier calls withdrew, because the data were revised.
        finished: Whether an earlier call has reported all this.
        carried: Internal: starts for the next time point.
        trail: Internal: what was carried after some earlier numbers of time points.
    """

    panel: Panel
    history: int
    # Empty until the history has been searched.
    log_statistic: np.ndarray = field(default_factory=lambda: np.zeros(0))
    crossings: tuple[Alarm, ...] = ()
    announced: tuple[Alarm, ...] = ()
    withdrawn: tuple[Alarm, ...] = ()
    finished: bool = False
    carried: dict[str, Any] | None = None
    trail: tuple[tuple[int, dict[str, Any] | None], ...] = ()

    @property
    def patience(self) -> float:
        return float(self.settings["patience"])

    @property
    def alarms(self) -> tuple[Alarm, ...]:
        """Every alarm so far that still holds."""
        return tuple(crossing for crossing in self.crossings if crossing.silence is None)

    @property
    def new_alarms(self) -> tuple[Alarm, ...]:
        """Those that no earlier call reported."""
        return self._unmatched(self.alarms, self.announced)

    @property
    def newly_withdrawn(self) -> tuple[Alarm, ...]:
        return self._unmatched(self.announced, self.alarms)

    @property
    def all_withdrawn(self) -> tuple[Alarm, ...]:
        return self.withdrawn + self.newly_withdrawn

    def _unmatched(self, alarms: Sequence[Alarm], others: Sequence[Alarm]) -> tuple[Alarm, ...]:
        """Each of `others` stands for one alarm. A revision may have moved its date a little."""
        places = places_among([a.first_after for a in (*alarms, *others)], self.panel.time_labels)
        left, unmatched = dict(enumerate(others, len(alarms))), []
        for alarm, date in zip(alarms, places, strict=False):
            twins = [
                k
                for k, other in left.items()
                if abs(places[k] - date) <= SAME_CHANGE and not other.opposes(alarm)
            ]
            if twins:
                del left[twins[0]]
            else:
                unmatched.append(alarm)
        return tuple(unmatched)

    def __repr__(self) -> str:
        indices = [alarm.index for alarm in self.alarms]
        return f"Watch(times={self.panel.n_times}, history={self.history}, alarms={indices})"
