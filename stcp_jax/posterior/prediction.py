"""Level probabilities from a fit, averaged over fresh draws of its posterior."""

from collections.abc import Callable, Iterator
from math import ceil
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from stcp_jax.data.panel import Panel
from stcp_jax.errors import InputError
from stcp_jax.model.parameters import SHARED, Arrays
from stcp_jax.model.priors import Prior
from stcp_jax.posterior.kriging import Cells, Predictor, segment_of
from stcp_jax.posterior.requests import Request, read_request

_WARM_UP_CHUNKS = 2  # the stored values are a posterior draw already; these only tune step sizes


class FitParts(NamedTuple):
    """What prediction needs of a `Fit`."""

    panel: Panel
    changepoints: list[int]
    prior: Prior
    present: Arrays
    draws: Arrays
    last_values: Arrays
    is_weighted: bool  # by EP, whose weights chains that were carried on would not keep
    is_exact: bool


def predict(
    fit: FitParts,
    cells: Any,
    *,
    ahead: int,
    carry_forward: bool,
    draws: int,
    seed: int,
    progress: Callable[[float], None] | None,
    **columns: Any,
) -> pd.DataFrame:
    """The work of `Fit.predict`."""
    for name, value, least in (("ahead", ahead, 0), ("draws", draws, 2), ("seed", seed, 0)):
        if not (isinstance(value, int | np.integer) and value >= least):
            raise InputError(f"--{name} must be a whole number from {least}, not {value!r}.")
    columns = {name: value for name, value in columns.items() if value is not None}
    request = read_request(fit.panel, cells, ahead, columns)
    predictor = _predictor(fit, request, carry_forward)

    total, squares = np.zeros((2, len(request.times), fit.panel.n_levels))
    count = 0
    for count, draw in enumerate(fresh_draws(fit, draws, seed), start=1):
        probabilities = predictor.probabilities(draw)
        total += probabilities
        squares += probabilities**2
        if progress is not None:
            progress(min(count / draws, 1.0))
    mean = total / count
    if not np.isfinite(mean).all():
        raise InputError("The sampler broke down numerically. See the fit's warnings, and refit.")
    variance = np.maximum(squares / count - mean**2, 0) / (count - 1)
    return request.labels().assign(
        **{f"p_{name}": mean[:, j] for j, name in enumerate(fit.panel.level_names)},
        most_likely=np.array(fit.panel.level_names)[mean.argmax(axis=1)],
        error=np.sqrt(variance.max(axis=1)),
    )


def fresh_draws(fit: FitParts, count: int, seed: int) -> Iterator[Arrays]:
    """At least `count` draws with their fields, by the route that made the fit."""
    return (_redrawn if fit.is_weighted else _carried_on)(fit, count, seed)


def _redrawn(fit: FitParts, count: int, seed: int) -> Iterator[Arrays]:
    from stcp_jax.ep.importance.posterior import EPPosterior

    rng, shape = np.random.default_rng(seed), fit.draws["intercept"].shape[:2]
    chosen = np.unravel_index(np.resize(rng.permutation(np.prod(shape)), count), shape)
    draws = {name: values[chosen] for name, values in fit.draws.items()}
    for batch in EPPosterior(fit.panel, fit.changepoints, fit.prior).redrawn(draws, rng):
        for index in range(len(batch["mean"])):
            yield {name: values[index] for name, values in batch.items()}


def _carried_on(fit: FitParts, count: int, seed: int) -> Iterator[Arrays]:
    from stcp_jax.sampler.chains import Chains

    n_chains = len(fit.last_values["intercept"])
    chains = Chains(
        fit.panel,
        fit.changepoints,
        fit.prior,
        seed=seed,
        n_chains=n_chains,
        start=fit.last_values,
        exact=fit.is_exact,
    )
    for _ in range(_WARM_UP_CHUNKS):
        chains.advance(warm_up=True)
    for _ in range(ceil(count / n_chains)):
        chains.advance()
        values = chains.values()
        for chain in range(n_chains):
            yield {name: value[chain] for name, value in values.items()}


def _predictor(fit: FitParts, request: Request, carry_forward: bool) -> Predictor:
    panel = fit.panel
    if request.new_names and not fit.present[SHARED.space_decay]:
        raise InputError("A fit to a single location says nothing about other places.")
    segment = segment_of(panel, fit.changepoints, request.times)
    has_slopes = fit.present["gamma"].sum(axis=-1) > 0
    cells = Cells(
        request.times,
        request.sites,
        request.new_coordinates,
        request.standardised(request.panel.covariates, fit.present["beta"][segment], carry_forward),
        request.standardised(request.panel.varying, has_slopes[segment], carry_forward),
    )
    kappa = fit.prior.coefficient_variance(panel)
    return Predictor(panel, fit.changepoints, cells, kappa * has_slopes)
