"""The sampler's arrays, from a reduced panel, a dictionary of terms and a background."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import gammaln

from stcp_jax.runtime.parallel import map_threads
from stcp_jax.terms.background import LEVEL_SD, NOISE_SDS, Background, NoiseSpectra
from stcp_jax.terms.path import Reduced
from stcp_jax.terms.sampler import BLOCK, EMPTY, FIRST_HINGE, Draw, Problem
from stcp_jax.terms.shapes import FORMS, WIDTHS, Shapes

# Prior sds of a term's size, in bin widths, or for a slope in bin widths per sd of its covariate.
SIZES, SLOPE_SIZES = np.array([1.0, 3.0]), np.array([0.25, 0.75])
# A priori the number of common terms is Poisson with this mean.
TERMS_EXPECTED = 2.0
MOST_LOCAL = FIRST_HINGE - 1
# The background's arrays are padded to these sizes.
_COLUMNS, _MOST_OPTIONS, _USUAL_REGRESSORS = 6, 6, 32
_CACHED_CELLS = 2**17  # of shapes by time points, which a processor's cache holds at once


class Local(NamedTuple):
    """Terms that share one pattern over the sites: a region's, or a covariate's."""

    pattern: np.ndarray  # (time, site)
    covariate: int | None  # counted over the fixed ones, then the varying
    region: np.ndarray | None  # (site,) mask
    shapes: np.ndarray  # in the dictionary, taken both ways
    log_prior: np.ndarray  # of each, as a share of the common terms' total
    log_odds: float  # of any of them against none, given the candidates before
    posterior: np.ndarray  # of each, given that one is present
    sizes: np.ndarray  # the posterior mean of each


@dataclass(frozen=True, eq=False)
class Terms:
    """The whole dictionary: `EMPTY`, each shape for all sites, then the local terms."""

    shapes: Shapes
    local: tuple[Local, ...] = ()

    @cached_property
    def shape_of(self) -> np.ndarray:
        return np.concatenate([[0], range(len(self.shapes)), *(one.shapes for one in self.local)])

    @cached_property
    def pattern_of(self) -> np.ndarray:
        """(term,): its place in `local`, or −1."""
        counts = [1 + len(self.shapes), *(len(one.shapes) for one in self.local)]
        return np.repeat(np.arange(-1, len(self.local)), counts)

    @cached_property
    def sizes(self) -> np.ndarray:
        """(size, term)."""
        by_pattern = [SIZES if one.covariate is None else SLOPE_SIZES for one in self.local]
        sizes = np.array([*by_pattern, SIZES])[self.pattern_of].T
        return sizes * (np.arange(sizes.shape[1]) != EMPTY)

    @cached_property
    def log_prior(self) -> np.ndarray:
        return np.concatenate([[0.0], self.shapes.log_prior, *(x.log_prior for x in self.local)])

    @property
    def first_local(self) -> int:
        return 1 + len(self.shapes)

    def local_columns(self, n_sites: int) -> np.ndarray:
        """(time, local term, site)."""
        parts = [
            self.shapes.both_ways.values(x.shapes).T[..., None] * x.pattern[:, None]
            for x in self.local
        ]
        return np.concatenate([np.zeros((len(self.shapes.times), 0, n_sites)), *parts], axis=1)


class Parts(NamedTuple):
    """Draws of the path's parts, in bin widths. Each but the level has a mean of 0 over time."""

    level: np.ndarray  # (draw,)
    terms: np.ndarray  # (draw, time): the common ones
    blocks: np.ndarray  # (draw, block, time)
    noise: np.ndarray  # (draw, time)
    local: np.ndarray  # (draw, local term): their sizes

    @property
    def season(self) -> np.ndarray:
        return self.blocks[:, 1:].sum(axis=1)

    @property
    def path(self) -> np.ndarray:
        return self.level[:, None] + self.terms + self.blocks.sum(axis=1) + self.noise


@dataclass(frozen=True, eq=False)
class Layout:
    """The basis is the data, the local terms, the hinges, then the background's regressors."""

    reduced: Reduced
    terms: Terms
    background: Background
    paths: np.ndarray  # (vector, time): the basis as paths, with 0 for the data and local terms
    rotations: np.ndarray  # (form, time, time)
    numbers: np.ndarray  # for each entry of the sampler's grid, its term
    problem: Problem

    @classmethod
    def of(
        cls,
        reduced: Reduced,
        terms: Terms,
        background: Background,
        n_slots: int,
        noise: NoiseSpectra | None = None,
    ) -> Self:
        """`noise` is that of `background` for `reduced`, if it is at hand."""
        shapes, n_times, n_local = terms.shapes, len(reduced.root), len(reduced.rest) - 1
        length = _length(shapes)
        zero = FIRST_HINGE + length
        regressors, options, log_option, n_options = _laid_out(background, zero + 2)
        paths = np.zeros((zero + 2 + max(len(regressors), _USUAL_REGRESSORS), n_times))
        paths[FIRST_HINGE:][: len(shapes.hinges)] = shapes.hinges
        paths[zero + 2 :][: len(regressors)] = regressors
        paths -= paths.mean(axis=1, keepdims=True)
        paths[zero + 1] = LEVEL_SD

        whitened = paths @ reduced.root
        whitened[: 1 + n_local] = reduced.whitened.T
        rotations, spectra, spreads, log_noise = noise or background.spectra(reduced.root)
        basis = whitened @ rotations

        common = shapes.forms * length + shapes.knots[:, 0]
        local = len(FORMS) * length + 1 + np.arange(n_local)
        numbers = np.zeros((len(FORMS) + 1) * length, int)
        numbers[np.append(common, local)] = np.arange(1, terms.first_local + n_local)
        vectors, weights = np.full((4, len(numbers)), zero), np.zeros((4, len(numbers)))
        vectors[:, common], weights[:, common] = FIRST_HINGE + shapes.knots.T, shapes.weights.T
        vectors[0, local], weights[0, local] = 1 + np.arange(n_local), 1.0
        norms = np.zeros((*spreads.shape[:2], len(numbers)))
        n_parts = 1 + len(shapes) * n_times // _CACHED_CELLS
        parts = [
            (common[rows], shapes.of_hinges[rows])
            for rows in np.array_split(np.arange(len(shapes)), n_parts)
        ]

        def fill_norms(form: int) -> None:
            hinges, precisions = basis[form, FIRST_HINGE:][: len(shapes.hinges)], 1 / spreads[form]
            for places, of_hinges in parts:
                squares = of_hinges @ hinges
                norms[form][:, places] = precisions @ np.square(squares, out=squares).T
            norms[form][:, local] = precisions @ basis[form, 1 : 1 + n_local].T ** 2

        map_threads(fill_norms, range(len(basis)))
        norms[..., local] += np.diag(reduced.rest)[1:]

        log_prior = np.where(numbers > 0, terms.log_prior[numbers], -np.inf)
        log_prior[EMPTY] = 0.0
        problem = Problem(
            basis=(basis := _padded(basis, *basis.shape[:2], length)),
            scanned=np.ascontiguousarray(basis[:, :zero].swapaxes(1, 2)),
            rest=_padded(reduced.rest, FIRST_HINGE, FIRST_HINGE),
            spectra=_padded(spectra, len(basis), length),
            variances=NOISE_SDS**2,
            log_noise=log_noise,
            vectors=vectors,
            weights=weights,
            norms=norms,
            sizes=terms.sizes[:, numbers],
            log_prior=log_prior,
            slopes=_padded(shapes.slopes(), len(WIDTHS), length),
            log_count=_log_count(n_slots),
            options=np.where(options < 0, zero, options),
            log_option=log_option,
            n_options=n_options,
            level=np.int64(zero + 1),
        )
        return cls(reduced, terms, background, paths, rotations, numbers, problem)

    @classmethod
    def outline(cls, shapes: Shapes, background: Background, n_slots: int) -> Problem:
        """A problem whose arrays have their final shapes and say nothing, to compile with."""
        length = _length(shapes)
        n_terms, n_forms = (len(FORMS) + 1) * length, len(background.noises)
        regressors, options, log_option, n_options = _laid_out(background, 0)
        n_vectors = FIRST_HINGE + length + 2 + max(len(regressors), _USUAL_REGRESSORS)
        noises = n_forms, len(NOISE_SDS)
        return Problem(
            basis=np.zeros((n_forms, n_vectors, length)),
            scanned=np.zeros((n_forms, length, FIRST_HINGE + length)),
            rest=np.zeros((FIRST_HINGE, FIRST_HINGE)),
            spectra=np.zeros((n_forms, length)),
            variances=NOISE_SDS,
            log_noise=np.zeros(noises),
            vectors=np.zeros((4, n_terms), int),
            weights=np.zeros((4, n_terms)),
            norms=np.zeros((*noises, n_terms)),
            sizes=np.zeros((len(SIZES), n_terms)),
            log_prior=np.zeros(n_terms),
            slopes=np.zeros((len(WIDTHS), length)),
            log_count=_log_count(n_slots),
            options=options,
            log_option=log_option,
            n_options=n_options,
            level=np.int64(0),
        )

    def sizes(self, draws: Draw) -> np.ndarray:
        """(draw, slot), in bin widths."""
        state = draws.state
        return (
            draws.coefficients[:, : state.terms.shape[1]]
            * self.problem.sizes[state.sizes, state.terms]
        )

    def decompose(self, draws: Draw, rng: np.random.Generator) -> Parts:
        """Draws the noise too, which the sampler integrates out. A season in it joins its block."""
        state, problem, terms = draws.state, self.problem, self.terms
        sizes, (n_draws, n_slots) = self.sizes(draws), state.terms.shape
        numbers = self.numbers[state.terms]
        is_local = numbers >= terms.first_local
        values = terms.shapes.both_ways.values(terms.shape_of[numbers])
        common = np.einsum("ds,dst->dt", sizes * ~is_local, values)
        common -= common.mean(axis=1, keepdims=True)
        local = np.zeros((n_draws, len(self.reduced.rest) - 1))
        places = np.nonzero(is_local)[0], numbers[is_local] - terms.first_local
        np.add.at(local, places, sizes[is_local])
        columns = problem.options[np.arange(state.options.shape[1]), state.options]
        coefficients = draws.coefficients[:, n_slots:-1].reshape(columns.shape)
        blocks = np.einsum("dbc,dbct->dbt", coefficients, self.paths[columns])
        level = LEVEL_SD * draws.coefficients[:, -1]

        root, whitened = self.reduced[:2]
        left = whitened[:, 0] - local @ whitened[:, 1:].T
        left -= (level[:, None] + common + blocks.sum(axis=1)) @ root
        for form, rotation in enumerate(self.rotations):
            own = state.form == form
            prior = (
                problem.variances[state.variance[own], None] * problem.spectra[form, : len(root)]
            )
            share = prior / (1 + prior)
            drawn = share * (left[own] @ rotation) + np.sqrt(share) * rng.standard_normal(
                share.shape
            )
            left[own] = drawn @ rotation.T
        noise = solve_triangular(root, left.T, lower=True, trans="T").T
        for form, covariance in self.background.wandering.items():
            if (own := state.form == form).any():
                season = noise[own] @ np.linalg.solve(self.background.noises[form], covariance)
                season -= season.mean(axis=1, keepdims=True)
                blocks[own, self.background.longest_season[0]] += season
                noise[own] -= season
        offset = noise.mean(axis=1)
        return Parts(level + offset, common, blocks, noise - offset[:, None], local)


def _length(shapes: Shapes) -> int:
    """Of the arrays over time. Panels of about one length share a compilation."""
    return -(-len(shapes.hinges) // BLOCK) * BLOCK


def _laid_out(background: Background, first: int) -> tuple[np.ndarray, ...]:
    """The regressors; each option's places among them, from `first`, or −1; and their priors."""
    n_blocks = max(2, len(background.blocks))
    rows: list[np.ndarray] = []
    options = np.full((n_blocks, _MOST_OPTIONS, _COLUMNS), -1)
    log_option, n_options = np.zeros(options.shape[:2]), np.ones(n_blocks, int)
    for b, block in enumerate(background.blocks):
        n_options[b] = len(block)
        for k, (columns, probability, _) in enumerate(block):
            options[b, k, : len(columns)] = first + len(rows) + np.arange(len(columns))
            log_option[b, k] = np.log(probability)
            rows.extend(columns)
    return np.array(rows), options, log_option, n_options


def _log_count(n_slots: int) -> np.ndarray:
    count = np.arange(n_slots + 1)
    return count * np.log(TERMS_EXPECTED) + gammaln(n_slots - count + 1) - gammaln(n_slots + 1)


def _padded(array: np.ndarray, *shape: int) -> np.ndarray:
    return np.pad(array, [(0, new - old) for old, new in zip(array.shape, shape, strict=True)])
