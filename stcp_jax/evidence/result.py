"""What scoring one span gives. Importing this does not import JAX."""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import logsumexp, softmax

from stcp_jax.model.kinds import BY_NAME

KINDS = tuple(BY_NAME)  # the names that options and results use
# Three standard errors of the log odds of two dates, where each rests on an integral of its own.
_TIE = 2.5


def log_bayes_factor(log_evidence: np.ndarray) -> float:
    """A change at any inner time point against no change, from L(0..T):

    log (Σ exp L(t) / (T − 1)) − L(T),    t = 1..T−1
    """
    inner = log_evidence[1:-1]
    return float(logsumexp(inner) - np.log(len(inner)) - log_evidence[-1])


def log_date_prior(times: np.ndarray) -> np.ndarray:
    """Over t0 = 0..T, and 0 for even times: a change falls in a gap in proportion to its length."""
    gaps = np.diff(times)
    return np.pad(np.log(gaps / gaps.mean()), 1)


@dataclass(frozen=True, eq=False)
class Evidence:
    """The evidence in a span of T time points. Curves run over t0 = 0..T."""

    log_evidence: np.ndarray | None  # L(t) when everything changes; None if the method has none
    log_evidence_error: np.ndarray | None
    log_posterior: np.ndarray  # over t0, up to a constant, averaged over the kinds tested
    log_bf: float
    log_bf_error: float  # numerical standard error
    kind_log_bf: dict[str, float] = field(default_factory=dict)
    sensitivity: "tuple[tuple[float, Evidence], ...]" = ()  # the evidence at other values of κ
    chain_estimates: tuple[int, ...] = ()  # each chain's t0, for a method that samples it
    left_out: tuple[str, ...] = ()  # covariates that are constant over the span
    approximation: str | None = None  # what was approximated because of the panel's size
    warnings: tuple[str, ...] = ()
    tie_break: np.ndarray | None = None  # log_posterior before any random draw
    log_prior: np.ndarray | float = 0.0  # of t0, which log_posterior includes
    device: str | None = None  # the kind that computed it

    def likeliest(self, margin: int = 1) -> int:
        """The likeliest t0 among those that leave `margin` time points on both sides.

        Of dates that tie within numerical noise, it is the one that led before any random draw.
        """
        curve = self.log_posterior[margin:-margin]
        if self.tie_break is not None:
            curve = np.where(curve >= curve.max() - _TIE, self.tie_break[margin:-margin], -np.inf)
        return margin + int(np.argmax(curve))

    @property
    def posterior(self) -> np.ndarray:
        return softmax(self.log_posterior)

    @property
    def log_bf_at_date(self) -> np.ndarray | None:
        """For a change at each t0 against none, averaged over the kinds tested."""
        if self.log_evidence is None:
            return None
        return self.log_posterior - self.log_prior - self.log_posterior[-1]

    @property
    def probability(self) -> float:
        """The posterior probability of a change."""
        return float(min(self.posterior[1:-1].sum(), 1.0))

    @property
    def kind_probabilities(self) -> dict[str, float]:
        """The probability of each tested kind of change, given that there is a change."""
        if not self.kind_log_bf:
            return {}
        shares = softmax(list(self.kind_log_bf.values()))
        return dict(zip(self.kind_log_bf, shares.tolist(), strict=True))
