"""The estimates at fixed changepoints: by the sampler, by EP, or by whichever converges."""

from dataclasses import replace
from functools import cache, partial
from typing import TYPE_CHECKING

import numpy as np

from stcp_jax.api import methods
from stcp_jax.api.context import Context
from stcp_jax.api.ep_estimates import fit_by_ep
from stcp_jax.api.sampling import Fallback, sample
from stcp_jax.api.settings import Settings
from stcp_jax.data.panel import Panel
from stcp_jax.errors import NumericalError
from stcp_jax.report.prose.cautions import remedy
from stcp_jax.report.prose.sampling import by_ep_instead
from stcp_jax.results.fit import Fit
from stcp_jax.runtime.cost import (
    cheap_draws,
    draw_seconds,
    ep_is_practical,
    sampler_budget,
    sampler_stage,
    search_stage,
)

if TYPE_CHECKING:
    from stcp_jax.ep.importance.posterior import EPPosterior


def estimate(panel: Panel, changepoints: list[int], settings: Settings, context: Context) -> Fit:
    @cache  # the chains' starts and the estimates share its modes
    def posterior() -> "EPPosterior":
        from stcp_jax.ep.importance.posterior import EPPosterior

        return EPPosterior(panel, changepoints, settings.prior)

    with context.progress.task("Fitting the model") as update:

        def by_ep() -> Fit:
            if (fit := context.checkpoint.get("ep")) is None:
                try:
                    with methods.placed(search_stage(panel, exact=True)) as device:
                        fit = fit_by_ep(panel, changepoints, settings, posterior, update)
                except (np.linalg.LinAlgError, FloatingPointError) as error:
                    cause = str(error).rstrip(".")
                    raise NumericalError(f"EP broke down: {cause}. {remedy(panel)}") from error
                fit = replace(fit, devices={"ep": device})
                context.checkpoint.put("ep", fit)
            return fit

        if settings.route == "ep":
            return by_ep()
        assert settings.max_draws is not None

        def by_chains(fallback: Fallback | None, strata: dict[int, float]) -> Fit:
            with methods.placed(sampler_stage(panel, settings.chains, settings.exact)) as device:
                arguments = panel, changepoints, settings, context, update, posterior
                fit = sample(*arguments, fallback, strata)
            return replace(fit, devices={"sampler": device} | fit.devices)

        def instead(budget: int) -> Fit | None:
            """Chains at each mode with EP's weights, if it finds several, and failing that EP."""
            try:
                fit = replace(by_ep(), approximation=by_ep_instead(budget))
            except NumericalError:
                return None
            if not fit.converged:
                return None
            if len(strata := methods.mode_shares(panel, settings, posterior, fit.draws)) < 2:
                return fit
            sampled = by_chains(Fallback(budget, lambda: fit, cheap=0), strata)
            return replace(sampled, devices=sampled.devices | fit.devices)

        fallback = None
        if settings.route == "auto" and ep_is_practical(panel):
            seconds = draw_seconds(panel, settings.chains)
            budget = settings.draws or sampler_budget(panel, settings.max_draws, seconds)
            fallback = Fallback(budget, partial(instead, budget), cheap_draws(seconds))
        return by_chains(fallback, {})
