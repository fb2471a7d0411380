"""The posterior with π integrated out, as a function of the parameters and whitened fields.

    (U, V) = transport(z; ψ, δ, θ),    θ = c·θ̃
    log p = log p(ψ, δ, θ) + log N(U, V; 0, K) + Σ log(Φ(δ_y − mean) − Φ(δ_{y−1} − mean)) + log J

c is the model's size against the unit noise, so a change in c alone rescales everything. The
transport makes z standard normal under the surrogate, and J is the Jacobian of both maps. θ is the
intercepts and the fixed slopes. The varying slopes stay: most are held by their prior, and would
hold c if they grew with it.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree

from stcp_jax.model.log_priors import cutpoints_from
from stcp_jax.model.ordinal import bin_edges, log_interval, rough_interval_slopes
from stcp_jax.runtime.compiling import hold
from stcp_jax.sampler.basis import Basis
from stcp_jax.sampler.problem import Problem
from stcp_jax.sampler.state import PseudoLikelihood, State
from stcp_jax.statespace.autoregression import Steps
from stcp_jax.statespace.transport import Transport

_ENDLESS_GAP = 1e12  # an infinite one has no gradient


class Parameters(NamedTuple):
    """As in `State`, but that the coefficients are θ̃."""

    log_gaps: Array
    beta: Array
    log_covariance: Array

    @classmethod
    def of(cls, state: State) -> Self:
        unscaled = cls(state.log_gaps, state.beta, state.log_covariance)
        return unscaled._replace(beta=state.beta / unscaled.size())

    def size(self) -> Array:
        """c: the span of the cutpoints, or with two levels the sd of the fields' steps."""
        if self.log_gaps.size:
            return jnp.exp(self.log_gaps).sum()
        _, log_time_decay, log_scale = self.log_covariance.T
        shares = Steps.of(jnp.ones_like(log_scale), log_time_decay).innovation_share
        return jnp.sqrt(jnp.exp(2 * log_scale) @ shares)

    def flat(self) -> Array:
        return ravel_pytree(self)[0]


class Point(NamedTuple):
    """A position, a momentum or a gradient."""

    parameters: Array  # `Parameters.flat`
    normals: tuple[Array, ...]  # z of U and of V, each (time, component)


class _Prior(NamedTuple):
    """Of U and of V, by time and component."""

    ar: tuple[Array, ...]
    sd: tuple[Array, ...]  # of the innovations


class Target(NamedTuple):
    """All that stays fixed while a point moves."""

    problem: Problem
    basis: Basis
    pseudo: PseudoLikelihood
    start: Parameters
    varying: Array  # (time, site): x'γ
    rotated: Array  # (2 + covariate, time, component): `varying`, then the fixed covariates

    @classmethod
    def of(cls, state: State, problem: Problem) -> Self:
        assert problem.basis is not None and state.hamiltonian is not None
        varying = jnp.sum(problem.varying * state.gamma[problem.segment], axis=1)
        rotated = (
            jnp.concatenate([varying[None], problem.fixed.swapaxes(0, 1)]) @ problem.basis.rotation
        )
        pseudo = state.hamiltonian.pseudo
        return cls(problem, problem.basis, pseudo, Parameters.of(state), varying, rotated)

    def parameters(self, point: Point) -> Parameters:
        return ravel_pytree(self.start)[1](point.parameters)

    def whiten(self, fields: Array) -> Point:
        """The point at the starting parameters that has these (2, time, site) fields."""
        transport = self._transport(self.start, self._prior(self.start))
        return Point(self.start.flat(), transport.whiten(tuple(fields @ self.basis.rotation)))

    def evaluate(self, point: Point) -> tuple[Array, Array]:
        """The log density, up to a constant, and the (2, time, site) fields."""
        in_space = partial(self.basis.log_density, space=self.problem.space)
        (density, *bounds), (components, _) = self._terms(in_space, point)
        return density + log_interval(*bounds).sum(), self.basis.unrotate(jnp.stack(components))

    def force(self, point: Point) -> tuple[Point, Array, Array]:
        """Very nearly the gradient; the latent mean; and the log likelihood's slope in that."""
        terms = partial(self._terms, self.basis.rough_log_density)
        (density, *bounds), pull_back, (_, mean) = jax.vjp(terms, point, has_aux=True)
        slopes = hold(rough_interval_slopes(*bounds))
        return pull_back((jnp.ones_like(density), *slopes))[0], mean, -slopes[0] - slopes[1]

    def _layers(self) -> tuple[Array, Array]:
        """(time, field) for U and for V: 1 at the field that the layer holds then."""
        covers = self.problem.covers.T
        return jnp.zeros_like(covers).at[:, 0].set(1), covers.at[:, 0].set(0)

    def _prior(self, parameters: Parameters) -> _Prior:
        log_space_decay, log_time_decay, log_scale = parameters.log_covariance.T
        ar, share = Steps.of(jnp.minimum(self.problem.gaps.T, _ENDLESS_GAP), log_time_decay)
        in_time, in_space = jnp.sqrt(share) * jnp.exp(log_scale), jax.vmap(self.basis.sd)
        return hold(
            _Prior(
                tuple(jnp.sum(layer * ar, axis=1, keepdims=True) for layer in self._layers()),
                tuple((layer * in_time) @ in_space(log_space_decay) for layer in self._layers()),
            )
        )

    def _coefficients(self, parameters: Parameters) -> Array:
        """(time, 1 + covariate)."""
        return hold(parameters.size() * parameters.beta[self.problem.segment])

    def _transport(self, parameters: Parameters, prior: _Prior) -> Transport:
        size, coefficients = parameters.size(), self._coefficients(parameters)
        stretches = hold(jnp.append(size, jnp.exp(parameters.log_gaps)))
        observed = sum(x * part for x, part in zip(stretches, self.pseudo.parts, strict=True))
        observed -= self.rotated[0]
        observed -= sum(
            x[:, None] * c for x, c in zip(coefficients.T, self.rotated[1:], strict=True)
        )
        precision = self.pseudo.precision[:, None] / size**2
        return Transport.of(*prior, precision, observed)

    def _terms(
        self, in_space: Callable[[Array, Array], Array], point: Point
    ) -> tuple[tuple, tuple]:
        """The log density less the likelihood, and each bin's ends less the latent mean; and
        beside those the fields by component, and that mean."""
        parameters = self.parameters(point)
        problem, size, prior = self.problem, parameters.size(), self._prior(parameters)
        transport = self._transport(parameters, prior)
        components = transport.colour(point.normals)

        density = transport.log_jacobian()
        density += problem.priors.gap.log_density(parameters.log_gaps).sum()
        density += problem.priors.field.log_density(parameters.log_covariance).sum()
        density += parameters.beta.size * jnp.log(size)
        density -= jnp.sum((size * parameters.beta) ** 2) / (2 * problem.kappa)
        innovations = hold(
            [
                (x - ar * jnp.roll(x, 1, axis=0)) / jnp.where(sd > 0, sd, 1.0)
                for x, ar, sd in zip(components, *prior, strict=True)
            ]
        )
        for field, covers in enumerate(problem.covers):
            density += covers @ in_space(
                innovations[min(field, 1)], parameters.log_covariance[field, 0]
            )

        mean = self.basis.unrotate(components[0] + components[1]) + self.varying
        mean += jnp.sum(problem.fixed * self._coefficients(parameters)[:, :, None], axis=1)
        lower, upper = bin_edges(cutpoints_from(parameters.log_gaps), problem.levels)
        return (density, lower - mean, upper - mean), (components, mean)
