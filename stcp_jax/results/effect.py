"""What `effect` returns."""

import math
from dataclasses import dataclass

import numpy as np

from stcp_jax.data.panel import Panel
from stcp_jax.data.treatment import Treatment
from stcp_jax.model.priors import Prior
from stcp_jax.posterior.effects import Effect
from stcp_jax.results.result import Result

PARALLEL_LEVEL = 0.05


@dataclass(frozen=True)
class Stretch:
    """The effects over time points `first` to `last`: counted from 1, or as lags from the date."""

    first: int
    last: int
    effects: tuple[Effect, ...]


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class EffectEstimate(Result):
    """What happened from a known date on, against what would have.

    Attributes:
        panel, prior: What was analysed.
        starts: For each site, the number of time points before its date. A control has them all.
        effects: On the treated sites' reports from their dates on, at each level above the lowest.
        log_bf: For an effect that begins at that date, against none.
        by_site: The same effects for each treated site.
        by_time, running: For each time point, and for all up to each.
        event_study: By lag, where the date is 0, against the stretch just before the date.
        placebos: The same estimate at earlier dates, when there can have been no effect.
        parallel_p_value: Of the groups' having moved alike before; NaN if that was not tested.
        other_change: Without controls, the index of the next change. By default the effect is
            measured up to it.
        converged: Whether EP settled.
        approximations: What was left out of a large panel, a sentence each.
    """

    panel: Panel
    prior: Prior
    starts: np.ndarray
    effects: tuple[Effect, ...]
    log_bf: float
    by_site: dict[str, tuple[Effect, ...]]
    by_time: tuple[Stretch, ...]
    running: tuple[Stretch, ...]
    event_study: tuple[Stretch, ...]
    placebos: tuple[Stretch, ...]
    parallel_p_value: float = math.nan
    other_change: int | None = None
    converged: bool = True
    approximations: tuple[str, ...] = ()

    @property
    def treatment(self) -> Treatment:
        return Treatment(self.starts, self.panel.n_times)

    @property
    def parallel_before(self) -> bool | None:
        """Whether the treated sites and the controls moved alike before. None if not tested."""
        return (
            None if math.isnan(self.parallel_p_value) else self.parallel_p_value >= PARALLEL_LEVEL
        )

    def __repr__(self) -> str:
        return f"<EffectEstimate: {len(self.by_site)} sites, log BF {self.log_bf:.1f}>"
