"""What `detect` returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from stcp_jax.data.panel import Panel
from stcp_jax.evidence.result import Evidence
from stcp_jax.model.priors import Prior
from stcp_jax.results.fit import Fit
from stcp_jax.results.result import Result

Verdict = Literal["too_short", "none", "edge", "change"]
CREDIBLE_MASS = 0.95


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

    @property
    def credible_set(self) -> tuple[int, ...]:
        """The fewest indices that hold 95% of the posterior, in time order."""
        ranked = np.argsort(-self.posterior, kind="stable")
        count = 1 + np.searchsorted(np.cumsum(self.posterior[ranked]), CREDIBLE_MASS)
        return tuple(sorted(ranked[:count].tolist()))


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Detection(Result):
    """The changepoints of a panel, the tests behind them and the model fitted at them."""

    panel: Panel
    prior: Prior
    changes: tuple[Change, ...]
    tests: tuple[SpanTest, ...]  # each span before its parts, so the whole panel is first
    fit: Fit | None  # None if the final fit was skipped

    @property
    def changepoints(self) -> list[int]:
        """For each change, the number of time points before it."""
        return [change.index for change in self.changes]

    def __repr__(self) -> str:
        return f"<Detection: changepoints {self.changepoints} from {len(self.tests)} tests>"
