"""The evidence for a change in one span."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import jax

from stcp_jax.data.panel import Panel
from stcp_jax.evidence.budget import Budget
from stcp_jax.evidence.estimator import Estimator, Progress
from stcp_jax.evidence.result import Evidence
from stcp_jax.evidence.subsample import within_reach
from stcp_jax.model.kinds import BY_NAME, EVERYTHING
from stcp_jax.model.priors import Prior
from stcp_jax.runtime.scopes import usual_promotion

# The multiple of the usual effort that is spent if the error could flip the verdict.
_FURTHER_EFFORT = 3


def span_evidence(
    panel: Panel,
    prior: Prior,
    *,
    seed: int = 0,
    kinds: Sequence[str] = (EVERYTHING.name,),
    min_segment: int = 1,
    sensitivity: bool = False,
    threshold: Callable[[Evidence], bool] | None = None,
    progress: Progress | None = None,
    exact: bool | None = None,
    every_date: bool = False,
    by_gaps: bool = False,
) -> Evidence:
    """L(t) and the Bayes factor for a change anywhere in `panel`, averaged over `kinds`.

    The best t0 that leaves `min_segment` on both sides is checked even if it carries no weight.
    More is spent if `threshold` says that the error matters. With `every_date`, each date that
    carries weight gets an integral of its own, which takes about a hundred times the runs of EP.
    With `by_gaps` a change is uniform in time, and otherwise over the dates.
    """
    kappa = prior.coefficient_variance(panel)
    panel, approximation = within_reach(panel, exact)
    tested = [BY_NAME[name] for name in kinds]
    budget = Budget.for_every_date if every_date else Budget.for_bayes_factor
    kappas = [kappa, kappa / 10, kappa * 10] if sensitivity else [kappa]

    def score(index: int) -> Evidence:
        def report(fraction: float, text: str) -> None:
            if progress is not None:
                progress((index + fraction) / len(kappas), text)

        varied = replace(prior, kappa=kappas[index])
        estimator = Estimator(panel, varied, tested, min_segment, seed, report, budget(1), by_gaps)
        estimator.refine(budget(1))
        if threshold is not None and threshold(estimator.evidence()):
            estimator.refine(budget(_FURTHER_EFFORT))
        return estimator.evidence()

    with jax.enable_x64(), usual_promotion():
        evidence, *others = map(score, range(len(kappas)))
    others_by_kappa = tuple(zip(kappas[1:], others, strict=True))
    return replace(evidence, sensitivity=others_by_kappa, approximation=approximation)
