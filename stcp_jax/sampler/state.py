"""The state of one chain."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from stcp_jax.model.space import Spectrum
from stcp_jax.runtime.scopes import kernel_numerics
from stcp_jax.sampler.problem import Problem
from stcp_jax.statespace.autoregression import Filter, Steps
from stcp_jax.statespace.pair import Pair


class Tuning(NamedTuple):
    """The lines along which covariances are sliced."""

    directions: Array  # (field, line, 3): one conditional sd along each line
    dominant_layer: Array  # 0 if more of U than of the Vs stands above the noise, and otherwise 1
    rescaling_slopes: Array  # (field, 3): change in `log_covariance` by log factor, beyond σ's own
    rescaling_sd: Array  # of the log factor
    scale: Array  # the `overall_scale` at which those two hold


# The two views of the Hamiltonian move, along the first axis of its bases and of its tuning.
GIVEN_LATENT = np.array([False, True])


class PseudoLikelihood(NamedTuple):
    """Gaussian observations of the latent mean that stand in for the levels."""

    variances: Array  # (2, time): the part that stays, and that which grows with the size squared
    parts: Array  # (levels − 1, time, component): their share that grows with the size, or a gap


class Moments(NamedTuple):
    """Means over Hamiltonian trajectories. The last four are at a size of 1."""

    gradient_products: Array  # (parameter, parameter)
    size: Array
    stretches: Array  # (levels − 1,): the size, then the gaps
    mean: Array  # (time, site): the latent mean
    slope: Array  # (time, site): of the log likelihood in that
    curvature: Array  # (time, site): the slope's square


class HamiltonianTuning(NamedTuple):
    """The Hamiltonian move reads the first four, and writes the last two for `adapt`."""

    pseudo: PseudoLikelihood
    inverse_mass_root: Array  # (parameter, parameter)
    step: Array
    n_steps: Array
    moments: Moments
    n_trajectories: Array  # in `moments`
    latest: Moments
    log_ratio: Array  # of the latest trajectory's Metropolis test; NaN once it is counted


class State(NamedTuple):
    """One draw of everything in the model, and what the sweep keeps beside it."""

    latent: Array  # (time, site): π
    log_gaps: Array  # (levels − 2,): logs of the gaps between cutpoints
    beta: Array  # (segment, 1 + covariate): the intercept, then the fixed slopes
    gamma: Array  # (segment, covariate, site)
    log_omega: Array  # (segment, covariate)
    fields: Array  # (2, time, site): U, then every segment's V end to end, as the space holds them
    log_covariance: Array  # (field, 3): logs of the spatial decay, temporal decay and scale
    spectra: Spectrum  # of each field's spatial decay
    tuning: Tuning
    # With a fixed basis, (line, 1 + 3 × field): in the log of a rescaling, then `log_covariance`.
    joint_lines: Array | None = None
    hamiltonian: HamiltonianTuning | None = None  # if the problem has a whitening basis


class Info(NamedTuple):
    """What happened in a transition."""

    failed_slices: Array  # slice steps that found no point, as happens from a NaN

    @classmethod
    def clean(cls) -> "Info":
        return cls(jnp.zeros((), jnp.int32))

    @classmethod
    def counting(cls, *failures: Array) -> "Info":
        return cls(sum(jnp.sum(part, dtype=jnp.int32) for part in failures))  # type: ignore[arg-type]


@kernel_numerics()
def latent_mean(state: State, problem: Problem) -> Array:
    """x'θ + U + V by (time, site), for `state` on the data of `problem`."""
    fixed = jnp.sum(problem.fixed * state.beta[problem.segment][:, :, None], axis=1)
    varying = jnp.sum(problem.varying * state.gamma[problem.segment], axis=1)
    return fixed + varying + problem.space.to_sites(state.fields[0] + state.fields[1])


def with_fields_by_site(state: State, problem: Problem) -> State:
    """As a chain is stored. No move may be applied until `with_fields_held`."""
    return state._replace(fields=problem.space.to_sites(state.fields))


def with_fields_held(state: State, problem: Problem) -> State:
    """From fields by site, to the space's own coordinates."""
    return state._replace(fields=problem.space.from_sites(state.fields))


def overall_scale(log_gaps: Array, latent: Array) -> Array:
    """A size that grows by exactly the factor of a rescaling."""
    return jnp.exp(log_gaps).sum() if log_gaps.size else jnp.sqrt(jnp.mean(latent**2))


def layer(field: Array) -> Array:
    """Where in `State.fields` a field's values are."""
    return jnp.minimum(field, 1)


def layer_fields(problem: Problem, index: Array) -> tuple[Array, Array]:
    """The range of fields in a layer."""
    return index, jnp.where(index == 0, 1, problem.n_fields).astype(index.dtype)


def field_values(state: State, problem: Problem, field: Array) -> Array:
    """One field by (time, site), with 0 where it is absent."""
    return state.fields[layer(field)] * problem.covers[field][:, None]


def shift_field(state: State, problem: Problem, field: Array, change: Array) -> State:
    change = change * problem.covers[field][:, None]
    return state._replace(fields=state.fields.at[layer(field)].add(change))


def spectrum_of(state: State, field: Array | int) -> Spectrum:
    return jax.tree.map(lambda stacked: stacked[field], state.spectra)


def with_spectrum(state: State, field: Array, log_covariance: Array, spectrum: Spectrum) -> State:
    """Set one field's covariance, and the spectrum that goes with it."""
    return state._replace(
        log_covariance=state.log_covariance.at[field].set(log_covariance),
        spectra=jax.tree.map(lambda old, new: old.at[field].set(new), state.spectra, spectrum),
    )


def field_prior(state: State, problem: Problem, field: Array | int) -> tuple[Array, Array, Steps]:
    """A field's spatial eigenvectors, its variance along each, and its steps in time."""
    spectrum = spectrum_of(state, field)
    _, log_time_decay, log_scale = state.log_covariance[field]
    steps = Steps.of(problem.gaps[field], log_time_decay)
    return problem.space.basis(spectrum), jnp.exp(2 * log_scale) * spectrum.values, steps


def pair_prior(problem: Problem, log_covariance: Array, values: Array) -> Pair:
    """Both layers in one basis, along which the correlations have (field, component) `values`."""
    owners = jnp.stack([jnp.zeros_like(problem.owner), problem.owner], axis=1)
    gaps = problem.gaps[owners, jnp.arange(len(owners))[:, None]]
    present = (owners > 0).at[:, 0].set(True)
    steps = Steps(*(part * present for part in Steps.of(gaps, log_covariance[owners, 1])))
    return Pair(steps, problem.owner, jnp.exp(2 * log_covariance[:, 2:]) * values)


def field_filter(state: State, problem: Problem, field: Array) -> tuple[Array, Filter]:
    basis, variances, steps = field_prior(state, problem, field)
    return basis, Filter.of(steps, variances)
