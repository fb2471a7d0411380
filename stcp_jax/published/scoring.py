"""Steps (a) to (c) of Algorithm 1: fit M1 and M2 to a span and compare their harmonic means."""

import math
from collections.abc import Callable

import numpy as np
from blackjax.diagnostics import potential_scale_reduction
from scipy.special import logsumexp

from stcp_jax.data.panel import Panel
from stcp_jax.evidence.result import Evidence
from stcp_jax.model.design import Design
from stcp_jax.model.parameters import OWN, SHARED
from stcp_jax.model.priors import Prior
from stcp_jax.published.chains import PublishedChains
from stcp_jax.sampler.interface import CHUNK
from stcp_jax.sampler.naming import Named

GELMAN_RUBIN_LIMIT = 1.1
_MONITORED = ("intercept", "beta", "cutpoint", *SHARED[:2], *OWN[:2])  # and the decays


def published_evidence(
    panel: Panel,
    prior: Prior,
    *,
    seed: int = 0,
    n_chains: int = 3,
    sweeps: int = 2000,
    progress: Callable[[float, str], None] | None = None,
) -> Evidence:
    """Run each chain of M1 and of M2 for `sweeps` sweeps, and keep the second half."""

    def fit(model: int) -> tuple[Named, Named]:
        def report(fraction: float) -> None:
            if progress is not None:
                progress((model + fraction) / 2, f"sampling M{model + 1}")

        changepoints: list[int] | None = [] if model else None
        chains = PublishedChains(
            panel, changepoints, prior, seed=2 * seed + model, n_chains=n_chains
        )
        return second_half(chains, sweeps, report), chains.present

    return compare_models(panel, fit(0), fit(1))


def second_half(
    chains: PublishedChains, sweeps: int, report: Callable[[float], None] = lambda _: None
) -> Named:
    """The draws that follow a warm-up of half of `sweeps`, rounded up to whole chunks."""
    half = max(math.ceil(sweeps / (2 * CHUNK)), 1)
    kept = []
    for chunk in range(2 * half):
        draws = chains.advance_with_t0(warm_up=chunk < half)
        if not all(np.isfinite(draws[name]).all() for name in (*_MONITORED, "log_likelihood")):
            raise FloatingPointError("a chain reached a value that is not a number")
        if chunk >= half:
            kept.append(draws)
        report((chunk + 1) / (2 * half))
    return {name: np.concatenate([draws[name] for draws in kept], axis=1) for name in kept[0]}


def compare_models(
    panel: Panel, change: tuple[Named, Named], no_change: tuple[Named, Named]
) -> Evidence:
    """The evidence from the draws of M1 and of M2, each with the mask of its parameters."""
    with_change, without = change[0]["log_likelihood"], no_change[0]["log_likelihood"]
    baseline = log_harmonic_mean(without.ravel())
    by_chain = log_harmonic_mean(with_change), log_harmonic_mean(without)
    n_chains = len(with_change)
    spread = sum(means.var(ddof=1) for means in by_chain) if n_chains > 1 else math.nan
    estimates = tuple(int(np.bincount(draws).argmax()) for draws in change[0]["t0"])
    warnings = [
        _disagreement(panel, estimates, by_chain[0] - baseline),
        _not_converged("with a change", *change),
        _not_converged("with no change", *no_change),
    ]
    # Averaging t0's conditional, not its draws, leaves no date with a log probability of −∞.
    conditionals = change[0]["t0_log_conditional"]
    return Evidence(
        log_evidence=None,
        log_evidence_error=None,
        log_posterior=logsumexp(conditionals, axis=(0, 1)) - math.log(with_change.size),
        log_bf=float(log_harmonic_mean(with_change.ravel()) - baseline),
        log_bf_error=math.sqrt(spread / n_chains),
        chain_estimates=estimates,
        left_out=Design.of(panel).left_out,
        warnings=tuple(warning for warning in warnings if warning),
    )


def log_harmonic_mean(log_likelihood: np.ndarray) -> np.ndarray:
    """Over the last axis."""
    return math.log(log_likelihood.shape[-1]) - logsumexp(-log_likelihood, axis=-1)


def gelman_rubin(draws: Named, present: Named) -> dict[str, float]:
    """The largest potential scale reduction under each name. A stuck chain's is infinite."""
    columns = {name: draws[name][:, :, present[name]] for name in _MONITORED}
    values = np.concatenate(list(columns.values()), axis=-1)
    with np.errstate(invalid="ignore", divide="ignore"):
        factors = np.nan_to_num(potential_scale_reduction(values), nan=np.inf, posinf=np.inf)
    names = np.repeat(list(columns), [part.shape[-1] for part in columns.values()])
    return {name: float(factors[names == name].max()) for name in columns if name in names}


def _disagreement(panel: Panel, estimates: tuple[int, ...], log_bfs: np.ndarray) -> str | None:
    def answer(t0: int) -> str:
        return (
            f"a change after {panel.time_labels[t0 - 1]}" if 0 < t0 < panel.n_times else "no change"
        )

    answers = [answer(t0) for t0 in estimates]
    if len(set(answers)) == 1:
        return None
    listed = "; ".join(
        f"{text} (log BF {log_bf:.1f})" for text, log_bf in zip(answers, log_bfs, strict=True)
    )
    return (
        f"The chains ended at different changepoints: {listed}. The date shown is the one that "
        "they visited most, and another seed may give another."
    )


def _not_converged(model: str, draws: Named, present: Named) -> str | None:
    if len(draws["t0"]) == 1:
        return f"One chain cannot show whether the model {model} converged."
    factors = gelman_rubin(draws, present)
    high = [
        f"{name} ({value:.2f})" for name, value in factors.items() if value > GELMAN_RUBIN_LIMIT
    ]
    if not high:
        return None
    return (
        f"The model {model} did not converge: Gelman-Rubin is above {GELMAN_RUBIN_LIMIT} for "
        f"{', '.join(high)}."
    )
