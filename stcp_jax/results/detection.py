"""What `detect` returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, Self

import numpy as np
from scipy.special import softmax

from stcp_jax.data.panel import Panel
from stcp_jax.evidence.result import Evidence
from stcp_jax.model.kinds import BY_NAME
from stcp_jax.model.priors import Prior
from stcp_jax.results.fit import Fit
from stcp_jax.results.result import Result

Verdict = Literal["too_short", "none", "edge", "change"]
Grade = Literal["strong", "decisive"]
Direction = Literal["up", "down", "mixed"]
Span = tuple[int, int]  # the first and last time point, counted from 1
CREDIBLE_MASS = 0.95
MOVED = 0.95  # the probability from which a site is named
_NOTICEABLE = 0.1  # levels
_MOST, _STRAY = 2 / 3, 0.02  # shares of the sites


def date_posterior(evidence: Evidence, margin: int = 1) -> np.ndarray:
    """The posterior over t0 = 0..T, given a change at least `margin` from both ends."""
    return np.pad(softmax(evidence.log_posterior[margin:-margin]), margin)


def distinct_kinds(panel: Panel, kinds: dict[str, float]) -> dict[str, float]:
    """Probabilities by kind. With no covariates, `coefficients` is `level` by another name."""
    merged: dict[str, float] = {}
    for kind, share in kinds.items():
        name = BY_NAME[kind].acts_as(panel.has_covariates).name
        merged[name] = merged.get(name, 0.0) + share
    return merged


def fewest_dates(posterior: np.ndarray) -> list[int]:
    ranked = np.argsort(-posterior, kind="stable")
    return ranked[: 1 + np.searchsorted(np.cumsum(posterior[ranked]), CREDIBLE_MASS)].tolist()


@dataclass(frozen=True, eq=False, kw_only=True)
class SpanTest:
    """The test of time points `start` to `end`. All positions count the whole panel from 1."""

    start: int
    end: int
    verdict: Verdict
    index: int | None = None  # the last time point before the likeliest change
    evidence: Evidence | None = field(default=None, repr=False)  # position t is start - 1 + t
    split: int | None = None  # where the search placed a changepoint in this span, if it did
    parent: int | None = None  # the position in `tests` of the span that this is part of
    uncertain: bool = False  # the numerical error could flip the verdict
    candidates: tuple[tuple[int, float], ...] = ()  # (index, probability given a change), by rank
    sensitivity: tuple[tuple[float, Verdict, int, float], ...] = ()  # (κ, verdict, index, log BF)

    @property
    def log_bf(self) -> float | None:
        return None if self.evidence is None else self.evidence.log_bf

    @property
    def log_bf_error(self) -> float | None:
        return None if self.evidence is None else self.evidence.log_bf_error

    @property
    def probability(self) -> float | None:
        return None if self.evidence is None else self.evidence.probability

    @property
    def chain_indices(self) -> tuple[int, ...]:
        """Each chain's changepoint, for a method that samples it."""
        estimates = () if self.evidence is None else self.evidence.chain_estimates
        return tuple(self.start - 1 + t for t in estimates)


def holds_split(test: SpanTest, tests: Sequence[SpanTest]) -> bool:
    """Whether any of `tests` placed a changepoint within the span of `test`."""
    return any(test.start <= other.split < test.end for other in tests if other.split is not None)


@dataclass(frozen=True, eq=False, kw_only=True)
class Change:
    """One changepoint, dated from time points `start` to `end`, between its neighbours."""

    index: int  # the number of time points before the change
    first_index: int  # where the search placed it, before the others were known
    start: int
    end: int
    posterior: np.ndarray = field(repr=False)  # over index = 0..T of the panel, given a change
    log_bf: float
    log_bf_error: float
    kinds: dict[str, float] = field(default_factory=dict)  # the probability of each tested kind

    @classmethod
    def within(
        cls, span: Span, evidence: Evidence, n_times: int, *, first_index: int, margin: int = 1
    ) -> Self:
        """The likeliest change that leaves `margin` time points on both sides within `span`."""
        start, end = span
        best = evidence.likeliest(margin)
        # The posterior is cut to the admissible dates only where they leave out its mode.
        posterior = date_posterior(evidence, 1 if best == evidence.likeliest() else margin)
        return cls(
            index=start - 1 + best,
            first_index=first_index,
            start=start,
            end=end,
            posterior=np.pad(posterior, (start - 1, n_times - end)),
            log_bf=evidence.log_bf,
            log_bf_error=evidence.log_bf_error,
            kinds=evidence.kind_probabilities,
        )

    @property
    def credible_set(self) -> tuple[int, ...]:
        """The fewest indices that hold 95% of the posterior, in time order."""
        return tuple(sorted(fewest_dates(self.posterior)))


@dataclass(frozen=True, eq=False)
class RegionTest:
    """The dense test of one span of one region."""

    sites: np.ndarray = field(repr=False)  # positions in the panel, from 0
    change: Change  # the likeliest
    log_bf: float  # against the likelier end of the span; both mean no change
    log_weight: float  # the region's, in the prior

    @property
    def weighted_log_bf(self) -> float:
        return self.log_bf + self.log_weight


@dataclass(frozen=True, eq=False)
class RegionSearch:
    """What a search of regions did."""

    n_regions: int
    sizes: tuple[int, ...]  # in sites
    n_screened: int  # spans of regions
    tests: tuple[RegionTest, ...] = field(repr=False)  # of those that the screen found promising


@dataclass(frozen=True, eq=False)
class SiteShifts:
    """How far each site that could be compared stepped at one change."""

    positions: np.ndarray = field(default_factory=lambda: np.zeros(0, int))  # in the panel, from 0
    size: np.ndarray = field(default_factory=lambda: np.zeros(0))  # in levels
    error: np.ndarray = field(default_factory=lambda: np.zeros(0))  # the sd of the usual drift
    probability: np.ndarray = field(default_factory=lambda: np.zeros(0))  # that it moved

    def went(self, sign: int) -> np.ndarray:
        """Which sites' levels went up (1) or down (−1), clearly or not."""
        return sign * self.size > _NOTICEABLE

    @property
    def widespread(self) -> int:
        """1 or −1 if most sites went that way, though too little to be named, and otherwise 0."""
        for sign in (1, -1):
            went = self.went(sign)
            named = went & (self.probability >= MOVED)
            if went.sum() >= max(_MOST * len(went), 3) and 2 * named.sum() < went.sum():
                return sign
        return 0

    @property
    def has_moved(self) -> np.ndarray:
        clear = self.probability >= MOVED
        # A step of all sites passes for drift, and against that drift a stray site stands out.
        against = clear & (self.widespread * self.size < 0)
        return clear & ~against if against.sum() <= max(_STRAY * len(clear), 1) else clear

    @property
    def moved(self) -> np.ndarray:
        """The positions of the sites that moved."""
        return self.positions[self.has_moved]


@dataclass(frozen=True, eq=False, kw_only=True)
class Finding:
    """One change that the evidence supports, whether or not it counts as a changepoint."""

    index: int  # the number of time points before the change
    last_before: str
    first_after: str
    steps: tuple[int, ...]  # the adjacent indices over which it happened, `index` among them
    posterior: np.ndarray = field(repr=False)  # over index = 0..T, averaged over spans
    grade: Grade
    counted: bool  # it is in `changepoints`
    direction: Direction
    size: float  # the mean level after less that before
    shares_before: tuple[float, ...]  # of the reports, by level; empty if a side has none
    shares_after: tuple[float, ...]
    start: int  # the span that gives the Bayes factor and the kinds
    end: int
    log_bf: float
    log_bf_error: float
    kinds: dict[str, float] = field(default_factory=dict)
    region: tuple[str, ...] | None = None  # the sites of the regions that show it; None for all
    sites: tuple[str, ...] = ()  # those that moved
    shifts: SiteShifts = field(default_factory=SiteShifts, repr=False)
    # If it did not last, the time points that departed. Direction, size and sites are then theirs.
    spike: Span | None = None

    @property
    def credible_set(self) -> tuple[int, ...]:
        """The fewest indices that hold 95% of the posterior, and every step, in time order."""
        return tuple(sorted({*fewest_dates(self.posterior), *self.steps}))


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Detection(Result):
    """The changepoints of a panel, the tests behind them and the model fitted at them.

    Attributes:
        panel, prior: What was analysed.
        findings: Every change that the evidence supports, in time order.
        changes: The changepoints, each with its credible set and its evidence.
        tests: Each tested span before its parts, so the whole panel is first.
        fit: The model at the changepoints, or None if that was skipped or broke down.
        regions: The search of regions and its tests, or None if there was none.
    """

    panel: Panel
    prior: Prior
    changes: tuple[Change, ...]
    tests: tuple[SpanTest, ...]
    fit: Fit | None
    findings: tuple[Finding, ...] = ()
    regions: RegionSearch | None = None

    @property
    def changepoints(self) -> list[int]:
        """For each change, the number of time points before it."""
        return [change.index for change in self.changes]

    def __repr__(self) -> str:
        found = f"findings {[f.index for f in self.findings]}, changepoints {self.changepoints}"
        return f"<Detection: {found} from {len(self.tests)} tests>"
