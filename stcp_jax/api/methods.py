"""The kernels behind each method. JAX is first imported here, when work starts."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from stcp_jax.api.settings import DetectSettings, FitSettings, Settings
from stcp_jax.data.panel import Panel
from stcp_jax.evidence.result import Evidence
from stcp_jax.model.parameters import Arrays
from stcp_jax.runtime.cost import (
    EXACT_EVIDENCE_SITES,
    Stage,
    is_small,
    sampler_stage,
    search_stage,
)
from stcp_jax.runtime.progress import Update
from stcp_jax.runtime.seeds import derive_seed
from stcp_jax.search.grades import support
from stcp_jax.search.verdicts import error_matters, is_near_the_bar

if TYPE_CHECKING:
    from stcp_jax.ep.importance.posterior import EPPosterior
    from stcp_jax.sampler.interface import ChainSet

REGIONS = Stage(is_large=False, bytes=0.0)  # a test takes two dozen sites at most
_LEAST_STRATUM = 0.01  # of the posterior: a lighter mode hardly moves a 95% interval


def placed(stage: Stage) -> AbstractContextManager[str]:
    """Runs its block on the device for `stage`, and gives that device's name."""
    from stcp_jax.runtime import stages

    return stages.placed(stage)


def weigh(span: Panel, settings: DetectSettings, seed: int, update: Update | None) -> Evidence:
    """The evidence for a change in `span`."""
    published = sampler_stage(span, settings.chains, exact=True)
    with placed(published if settings.is_published else search_stage(span, settings.exact)) as name:
        return replace(_weigh(span, settings, seed, update), device=name)


def _weigh(span: Panel, settings: DetectSettings, seed: int, update: Update | None) -> Evidence:
    if settings.is_published:
        from stcp_jax.published.scoring import published_evidence

        assert settings.sweeps is not None
        return published_evidence(
            span,
            settings.prior,
            seed=seed,
            n_chains=settings.chains,
            sweeps=settings.sweeps,
            progress=update,
        )
    from stcp_jax.evidence.span import span_evidence

    return span_evidence(
        span,
        settings.prior,
        seed=seed,
        kinds=tuple(settings.kinds or ()),
        min_segment=settings.min_segment,
        sensitivity=settings.sensitivity,
        exact=settings.exact,
        every_date=bool(settings.exact) and is_small(span),
        by_gaps=True,
        threshold=partial(
            error_matters, min_segment=settings.min_segment, threshold=settings.threshold
        ),
        progress=update,
    )


def screen(parts: Sequence[Panel], settings: DetectSettings) -> np.ndarray:
    """For each span of a region, a rough log Bayes factor and its likeliest t0."""
    from stcp_jax.evidence import screening

    with placed(REGIONS):
        return screening.screen(parts, settings.prior)


def weigh_region(part: Panel, settings: DetectSettings, seed: int, log_weight: float) -> Evidence:
    """The evidence for a change in a span of a region, which counts with this weight."""
    from stcp_jax.evidence.span import span_evidence

    def matters(evidence: Evidence) -> bool:
        return is_near_the_bar(support(evidence) + log_weight, evidence.log_bf_error)

    kinds = tuple(settings.kinds or ())
    with placed(REGIONS):
        return span_evidence(
            part, settings.prior, seed=seed, kinds=kinds, threshold=matters, by_gaps=True
        )


def local_executor() -> Executor:
    from stcp_jax.runtime.devices import DeviceExecutor

    return DeviceExecutor()


def start_chains(
    panel: Panel,
    changepoints: list[int],
    settings: Settings,
    seed: int,
    dtype: str,
    posterior: "Callable[[], EPPosterior]",
    *,
    anywhere: bool = False,
    mode: int | None = None,
) -> "tuple[ChainSet, tuple[str, ...]]":
    """Chains at fixed changepoints, and any warnings.

    `anywhere` saves the search for a good start, for chains that are about to be restored. They
    all start at one of the posterior's modes, if a `mode` is given.
    """
    arguments = panel, changepoints, settings.prior
    options: dict[str, Any] = {"seed": seed, "n_chains": settings.chains, "dtype": dtype}
    if _uses_published_sweep(settings):
        from stcp_jax.published.chains import PublishedChains

        return PublishedChains(*arguments, **options), ()
    from stcp_jax.evidence.label_switching import heaviest_mode
    from stcp_jax.sampler.chains import Chains

    warnings: list[str] = []

    def find_start() -> Any:
        if anywhere:
            return None
        if _is_subsampled(panel, settings):
            centre, found = heaviest_mode(*arguments, settings.exact)
            warnings.extend(found)
            return centre
        if not posterior().modes:
            return None
        return posterior().starts(settings.chains, np.random.default_rng([seed, 0]), mode)

    chains = Chains(*arguments, **options, exact=settings.exact, start=find_start)
    return chains, tuple(warnings)


def start_strata(
    start: "Callable[[int, int], tuple[ChainSet, tuple[str, ...]]]",
    strata: dict[int, float],
    seed: int,
) -> "tuple[ChainSet, tuple[str, ...]]":
    """`start(seed, mode)` at each of these modes, to be drawn from by its share."""
    from stcp_jax.sampler.strata import StratifiedChains

    sets = [start(derive_seed(seed, 0, mode), mode)[0] for mode in strata]
    return StratifiedChains(sets, list(strata.values()), seed), ()


def unvisited_share(
    panel: Panel, settings: Settings, posterior: "Callable[[], EPPosterior]", draws: Arrays
) -> float:
    """The weight of EP's modes that the chains' `draws` missed, where they started from those."""
    if not _starts_at_modes(panel, settings) or not posterior().modes:
        return 0.0
    return posterior().unvisited_share(_pooled(draws))


def mode_shares(
    panel: Panel, settings: Settings, posterior: "Callable[[], EPPosterior]", draws: Arrays
) -> dict[int, float]:
    """Of EP's `draws`, by the number of each mode that is worth chains of its own."""
    if not _starts_at_modes(panel, settings):
        return {}
    visits = posterior().visits(_pooled(draws))
    worthy = np.flatnonzero(visits >= _LEAST_STRATUM)
    return {int(mode): float(visits[mode] / visits[worthy].sum()) for mode in worthy}


def _pooled(draws: Arrays) -> Arrays:
    return {name: np.concatenate(by_chain) for name, by_chain in draws.items()}


def _starts_at_modes(panel: Panel, settings: Settings) -> bool:
    return not (_uses_published_sweep(settings) or _is_subsampled(panel, settings))


def _uses_published_sweep(settings: Settings) -> bool:
    """The fit that ends a search is by the blocked sweep, which takes any number of changes."""
    return settings.is_published and isinstance(settings, FitSettings)


def _is_subsampled(panel: Panel, settings: Settings) -> bool:
    return panel.n_sites > EXACT_EVIDENCE_SITES or settings.exact is False
