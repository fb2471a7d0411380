"""Which sites were treated, and from when."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

LEAST_SIDE = 3  # time points on each side of a date


@dataclass(frozen=True, eq=False)
class Treatment:
    """For each site, the number of time points before its date. A control has all `n_times`."""

    starts: np.ndarray
    n_times: int

    @property
    def treated(self) -> np.ndarray:
        return self.starts < self.n_times

    @property
    def has_controls(self) -> bool:
        return not self.treated.all()

    @property
    def first(self) -> int:
        return int(self.starts.min())

    @property
    def last(self) -> int:
        return int(self.starts[self.treated].max())

    @property
    def is_staggered(self) -> bool:
        return self.first != self.last

    @property
    def lags(self) -> np.ndarray:
        """(time, site): time points since the site's date, which is lag 0."""
        return np.arange(self.n_times)[:, None] - self.starts

    @property
    def after(self) -> np.ndarray:
        return self.lags >= 0

    def elapsed(self, times: np.ndarray) -> np.ndarray:
        """(time, site): the same in time steps, for the treated sites."""
        return times[:, None] - times[np.minimum(self.starts, self.n_times - 1)]

    def earlier(self, count: int) -> Self:
        return replace(self, starts=self.starts - count * self.treated)
