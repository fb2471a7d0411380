"""An effect on all sites, against what the common path would have done.

The given term is one more block of the path's background, whose options are the ramps. The sampler
over terms averages over those, and over every other term but such as begin at the same date.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.special import log_softmax, logsumexp

from stcp_jax.data.panel import Panel
from stcp_jax.model.priors import Prior
from stcp_jax.runtime.compiling import jit
from stcp_jax.terms.background import Background, Option
from stcp_jax.terms.chains import CHUNK, run_chunks, spread_starts
from stcp_jax.terms.fields import Fields
from stcp_jax.terms.known_date.cells import CellDraws, field_deviations
from stcp_jax.terms.known_date.ramps import SIZE, ramps
from stcp_jax.terms.known_date.regression import GridRegression
from stcp_jax.terms.path import Reduced
from stcp_jax.terms.problem import Layout, Parts, Terms
from stcp_jax.terms.sampler import Draw, Problem, State, log_posterior
from stcp_jax.terms.shapes import Shapes

_SLOTS, _GIVEN = 10, 0  # the given term's block, whose first option is no term
_NEVER = 1e-300
_CHUNKS = 4
_LARGE_MOVE, _LIKELY = 0.25, 0.5  # bin widths, and a probability


@jit
def _by_option(states: State, problem: Problem) -> Array:
    """(state, option): the log posterior with each option of the given term."""

    def one(state: State) -> Array:
        def at(option: Array) -> Array:
            return log_posterior(
                state._replace(options=state.options.at[_GIVEN].set(option)), problem
            )

        return lax.map(at, jnp.arange(problem.log_option.shape[1]))

    return lax.map(one, states)


def _layout(fields: Fields, start: int, end: int) -> Layout:
    """With a term after `start` time points, which is complete within `end`."""
    panel = fields.panel
    steps = np.where(np.arange(panel.n_times) >= start, panel.times - panel.times[start] + 1, 0)
    options = [
        Option(SIZE * ramp[None], chance)
        for ramp, chance in zip(*ramps(steps, steps[end - 1]), strict=True)
    ]
    background, shapes = Background.of(panel), Shapes.of(panel.times)
    block = Option(np.zeros((0, panel.n_times)), _NEVER), *options
    others = np.where(shapes.ends[:, 0] == start - 1, -np.inf, shapes.log_prior)
    return Layout.of(
        Reduced.of(fields, np.zeros((panel.n_times, 0, panel.n_sites))),
        Terms(replace(shapes, log_prior=others)),
        replace(background, blocks=(block, *background.blocks)),
        _SLOTS,
    )


def _sample(problem: Problem, n_chunks: int, rng: np.random.Generator) -> Draw:
    """Chain after chain, less each one's warm-up."""
    draws = run_chunks(jax.device_put(problem), spread_starts(problem, rng), rng, n_chunks)[1]
    return jax.tree.map(lambda x: np.concatenate(x[:, CHUNK * n_chunks // 4 :]), draws)


def _parts(layout: Layout, n_chunks: int, count: int, rng: np.random.Generator) -> Parts:
    draws = _sample(layout.problem, n_chunks, rng)
    kept = np.linspace(0, len(draws.coefficients) - 1, count).astype(int)
    return layout.decompose(jax.tree.map(lambda x: x[kept], draws), rng)


def _given(parts: Parts) -> np.ndarray:
    """(draw, time), from 0 before the date."""
    return parts.blocks[:, _GIVEN] - parts.blocks[:, _GIVEN, :1]


@dataclass(frozen=True, eq=False)
class Uncontrolled:
    """The effect is on time points `start` to `end`, as a slice counts them."""

    fields: Fields
    start: int
    end: int
    layout: Layout
    parts: Parts

    @classmethod
    def fit(
        cls, panel: Panel, prior: Prior, start: int, end: int, count: int, rng: np.random.Generator
    ) -> Self:
        fields = Fields.unfitted(panel, prior).fitted()
        parts = _parts(_layout(fields, start, end), 1, CHUNK, rng)
        fields = fields.refit((parts.path - parts.noise).mean(axis=0), np.zeros(panel.levels.shape))
        layout = _layout(fields, start, end)
        return cls(fields, start, end, layout, _parts(layout, _CHUNKS, count, rng))

    @cached_property
    def _regression(self) -> GridRegression:
        """On the path."""
        fields, panel = self.fields, self.fields.panel
        by_time = np.eye(panel.n_times)[..., None] * np.full(panel.n_sites, fields.bin_width)
        own = np.sqrt(fields.data.kappa) * fields.regressors[:, 1 : 1 + len(panel.covariates.names)]
        return GridRegression(fields.gains_given_path, fields.observations, own, by_time)

    def _cell_draws(
        self, parts: Parts, added: np.ndarray, times: slice, rng: np.random.Generator
    ) -> CellDraws:
        cells = np.zeros(self.fields.panel.levels.shape, bool)
        cells[times] = self.fields.panel.levels[times] > 0
        mean = self._regression.latent_means(parts.path, cells, rng)
        deviations = field_deviations(self.fields, rng, with_common=False)
        return CellDraws.of(self.fields, cells, mean, deviations, added[:, cells.nonzero()[0]])

    def estimate(self, end: int, rng: np.random.Generator) -> CellDraws:
        return self._cell_draws(self.parts, _given(self.parts), slice(self.start, end), rng)

    def log_bf(self, rng: np.random.Generator) -> float:
        """From chains in which no effect is as likely as one, by its odds given all else."""
        log_option = self.layout.problem.log_option.copy()
        log_option[_GIVEN, 0] = 0.0
        problem = self.layout.problem._replace(log_option=log_option)
        states = jax.tree.map(lambda x: x[::4], _sample(problem, _CHUNKS, rng).state)
        heights = np.asarray(_by_option(states, problem))[:, : problem.n_options[_GIVEN]]
        chances = log_softmax(heights, axis=1)
        return float(logsumexp(chances[:, 1:]) - logsumexp(chances[:, 0]))

    def placebo(self, earlier: int, rng: np.random.Generator) -> CellDraws:
        """Up to the real date, whose change is then one of the other terms."""
        start = self.start - earlier
        end = min(self.start, start + self.end - self.start)
        parts = _parts(_layout(self.fields, start, end), _CHUNKS // 2, len(self.parts.level), rng)
        return self._cell_draws(parts, _given(parts), slice(start, end), rng)

    def event_study(self, bins: np.ndarray, rng: np.random.Generator) -> CellDraws:
        """The path less its trend and seasons, against its mean where the (time,) `bins` are −1."""
        rest = _given(self.parts) + self.parts.terms + self.parts.noise
        rest -= rest[:, bins == -1].mean(axis=1, keepdims=True)
        return self._cell_draws(self.parts, rest, slice(self.end), rng)

    def next_change(self) -> int | None:
        """The index from which other terms have likely moved the path, for longer than a spike."""
        moves = self.parts.terms[:, self.start : self.end] - self.parts.terms[:, [self.start - 1]]
        moved = (np.abs(moves) > _LARGE_MOVE).mean(axis=0) > _LIKELY
        lasting = np.flatnonzero(moved[:-2] & moved[1:-1] & moved[2:])
        return self.start + int(lasting[0]) if len(lasting) else None
