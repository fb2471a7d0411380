"""What `find` returns."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from stcp_jax.data.panel import Panel
from stcp_jax.model.priors import Prior
from stcp_jax.posterior.effects import Effect
from stcp_jax.posterior.slopes import Slope
from stcp_jax.results.detection import Direction, SiteShifts, fewest_dates
from stcp_jax.results.groups import Groups
from stcp_jax.results.result import Result

Kind = Literal["common", "regional", "slope", "pattern"]
# Each grade is for probabilities above its bound.
GRADES = {"decisive": 0.99, "strong": 0.9, "likely": 0.5, "possible": 0.25}
NAMED = 0.8  # the probability of a move from which a site is named


def grade_at(probability: float) -> str | None:
    return next((name for name, bound in GRADES.items() if probability > bound), None)


class SiteEffects(SiteShifts):
    """Each site's effect on its mean level, that effect's posterior sd, and whether it moved."""

    @property
    def has_moved(self) -> np.ndarray:
        return self.probability >= NAMED


@dataclass(frozen=True, eq=False, kw_only=True)
class FoundChange:
    """One change, made of all the terms that begin together.

    Attributes:
        index: The number of time points before its middle.
        last_before, first_after: The time points on either side of its middle.
        steps_taken: How many time steps it took.
        probability, probability_error: That it is real, and the Monte Carlo standard error of that.
        direction: Of the levels, or of the slope if that is what changed.
        kind: "common" to all sites, "regional", "slope" or "pattern".
        kinds: The probability that it has a term of each kind, if it is real.
        posterior: The probability of each index from 0 to T, if it is real.
        effects, until: Its effects on the sites concerned, from `index` up to the index `until`.
        region: The sites of its region, or None unless its kind is regional.
        sites, shifts: The sites that moved, and how far each site did.
        covariate: The covariate whose slope changed, if any.
        ends_episode: The index of the change that this one undoes, if any.
    """

    index: int
    last_before: str
    first_after: str
    steps_taken: int
    probability: float
    probability_error: float
    direction: Direction
    kind: Kind
    kinds: dict[str, float]
    posterior: np.ndarray = field(repr=False)
    effects: tuple[Effect, ...]
    until: int
    region: tuple[str, ...] | None = None
    sites: tuple[str, ...] = ()
    shifts: SiteEffects = field(default_factory=SiteEffects, repr=False)
    covariate: str | None = None
    ends_episode: int | None = None

    @property
    def grade(self) -> str | None:
        """The word for its probability: "decisive", "strong", "likely" or "possible"."""
        return grade_at(self.probability)

    @property
    def credible_set(self) -> tuple[int, ...]:
        """The fewest indices that hold 95% of the posterior, with `index`, in time order."""
        return tuple(sorted({*fewest_dates(self.posterior), self.index}))


@dataclass(frozen=True, kw_only=True)
class Spike:
    """One or two time points that stand apart from those around them.

    Attributes:
        index, first: The number of time points before it, and its own first one.
        steps_taken: How many time points it lasted.
        probability: That it is real.
        direction: "up" or "down".
        region: Its sites, or None if it is common to all.
    """

    index: int
    first: str
    steps_taken: int
    probability: float
    direction: Direction
    region: tuple[str, ...] | None = None


@dataclass(frozen=True, kw_only=True)
class Season:
    """A cycle that was weighed.

    Attributes:
        period: Its length in time steps.
        probability: That it is present.
        size: From its trough to its peak, in levels.
    """

    period: float
    probability: float
    size: float


@dataclass(frozen=True, kw_only=True)
class Trend:
    """The smooth trend that all sites share.

    Attributes:
        probability: That it is present.
        size, lower, upper: Its rise from the first time point to the last, in levels, and the 95%
            interval of that.
    """

    probability: float
    size: float
    lower: float
    upper: float


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Decomposition(Result):
    """A panel taken apart into changes, spikes, seasons and a trend.

    Attributes:
        panel, prior: The data, and the prior of the fields and the cutpoints.
        findings, possible: The changes with a probability over 0.5, and those over 0.25.
        spikes: Those with a probability over 0.5.
        seasons, trend: Each season that was weighed, and the smooth trend.
        slopes: The covariates' slopes, with a new segment after each finding that changes one.
        components: By name, the (3, time) posterior mean and 95% interval of a part of the common
            path, in bin widths: "path", "changes", "spikes", "season", "trend" and "noise".
        fitted: (time,) the mean level that the path gives without its noise.
        change_probability: By index = 0..T, the probability that a change has its middle there.
        n_draws: How many draws the chains made together.
        converged: Whether the chains agree on the probability of every change.
        approximation: A sentence on what a large panel's search left out, or None.
    """

    panel: Panel
    prior: Prior
    findings: tuple[FoundChange, ...]
    possible: tuple[FoundChange, ...]
    spikes: tuple[Spike, ...]
    seasons: tuple[Season, ...]
    trend: Trend
    slopes: tuple[Slope, ...]
    components: dict[str, np.ndarray]
    fitted: np.ndarray
    change_probability: np.ndarray
    n_draws: int
    converged: bool
    approximation: str | None = None

    @property
    def changepoints(self) -> list[int]:
        """The findings' indices, as `fit` takes them."""
        return sorted({finding.index for finding in self.findings})

    def __repr__(self) -> str:
        return f"<Decomposition: findings at {self.changepoints}, {len(self.spikes)} spikes>"


class DecomposedGroups(Groups):
    """`Groups` whose `results` are each a `Decomposition`."""

    results: dict[str, Decomposition]  # type: ignore[assignment]

    @property
    def findings(self) -> dict[str, tuple[FoundChange, ...]]:  # type: ignore[override]
        return {name: part.findings for name, part in self.results.items()}

    def converged(self, group: str) -> bool:
        return self.results[group].converged
