"""Between the sampler's arrays and the named parameters that users see."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stcp_jax.data.panel import Panel
from stcp_jax.model.design import segment_designs
from stcp_jax.model.parameters import OWN, SHARED, field_summaries
from stcp_jax.model.priors import LogNormal, Prior, Uniform

Named = dict[str, np.ndarray]


class Draw(NamedTuple):
    """The parts of a state that are kept from every sweep."""

    log_gaps: np.ndarray
    beta: np.ndarray
    gamma: np.ndarray
    log_omega: np.ndarray
    log_covariance: np.ndarray


def presence(panel: Panel, changepoints: Sequence[int], prior: Prior) -> Named:
    """For each name, which entries of a draw are parameters of this model."""
    designs = segment_designs(panel, changepoints)
    every = np.ones(len(designs), bool)
    has_field = (np.arange(len(designs)) > 0) | prior.first_segment_field
    spatial = np.asarray(panel.has_distances)
    free_scale = np.asarray(isinstance(prior.scale, LogNormal | Uniform))
    varying = np.stack([design.varying_kept for design in designs])
    return {
        "intercept": every,
        "beta": np.stack([design.fixed_kept for design in designs]),
        "gamma": np.repeat(varying[..., None], panel.n_sites, axis=-1),
        "omega": varying & spatial,
        "cutpoint": np.ones(panel.n_levels - 2, bool),
        SHARED.space_decay: spatial,
        SHARED.time_decay: np.asarray(True),
        SHARED.sd: free_scale,
        OWN.space_decay: has_field & spatial,
        OWN.time_decay: has_field,
        OWN.sd: has_field & free_scale,
        "field_sd": every & free_scale,
        "space_correlation": every & spatial,
        "time_correlation": every,
    }


def labels_switched(draw: Draw, present: Named) -> np.ndarray:
    """Where U and V, which are exchangeable without a change, must swap for U to reach further.

    With a single location, further means in time.
    """
    if not (len(present[OWN.time_decay]) == 1 and present[OWN.time_decay][0]):
        return np.zeros(draw.log_covariance.shape[:-2], bool)
    decays = draw.log_covariance[..., 0 if present[SHARED.space_decay] else 1]
    return decays[..., 0] > decays[..., 1]


def name_draws(draw: Draw, present: Named, typical_distance: float) -> Named:
    """Named float64 arrays, with any leading axes that `draw` has."""
    draw = Draw(*(np.asarray(part, float) for part in draw))
    covariance = np.exp(draw.log_covariance)
    swapped = labels_switched(draw, present)[..., None, None]
    covariance = np.where(swapped, covariance[..., ::-1, :], covariance)
    own = np.zeros((*draw.beta.shape[:-1], 3)) + np.array([1.0, 1.0, 0.0])
    own[..., present[OWN.time_decay], :] = covariance[..., 1:, :]
    named = {
        "intercept": draw.beta[..., 0],
        "beta": draw.beta[..., 1:] * present["beta"],
        "gamma": draw.gamma * present["gamma"],
        "omega": np.exp(draw.log_omega),
        "cutpoint": np.cumsum(np.exp(draw.log_gaps), axis=-1),
        **dict(zip(SHARED, np.moveaxis(covariance[..., 0, :], -1, 0), strict=True)),
        **dict(zip(OWN, np.moveaxis(own, -1, 0), strict=True)),
    }
    return named | field_summaries(named, typical_distance)


def name_values(
    draw: Draw, fields: np.ndarray, mean: np.ndarray, present: Named, typical_distance: float
) -> Named:
    """Draws along the first axis, with their fields "u" and "v" and their latent "mean"."""
    swapped = labels_switched(draw, present)[:, None, None, None]
    shared, own = np.where(swapped, fields[:, ::-1], fields).astype(float).swapaxes(0, 1)
    named = name_draws(draw, present, typical_distance)
    return named | {"u": shared, "v": own, "mean": mean.astype(float)}


def draw_from_names(named: Named, present: Named) -> Draw:
    """The inverse of `name_draws`."""
    shared = np.stack([named[name] for name in SHARED], axis=-1)[..., None, :]
    own = np.stack([named[name] for name in OWN], axis=-1)[..., present[OWN.time_decay], :]
    return Draw(
        log_gaps=np.log(np.diff(named["cutpoint"], prepend=0.0)),
        beta=np.concatenate([named["intercept"][..., None], named["beta"]], axis=-1),
        gamma=named["gamma"],
        log_omega=np.log(named["omega"]),
        log_covariance=np.log(np.concatenate([shared, own], axis=-2)),
    )
