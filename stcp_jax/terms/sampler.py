"""An exact sampler over which terms are present, as a pure kernel.

A few slots each hold one term of the dictionary or none. Every size, the regressors of the
background and the path's noise are integrated out, so a state has a closed-form evidence. A step is

1. a Gibbs draw of one slot from the whole dictionary, together with the choice between the present
   noise and background and a proposed one, which swaps a ramp for the trend or for slow noise;
2. Metropolis-Hastings moves: a term splits into its halves or two merge, which swaps an episode for
   two ramps; and the noise or the background changes alone.

Compare Rbeast (Zhao et al., 2019) and SuSiE (Wang et al., 2020).
"""

from functools import reduce
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from stcp_jax.runtime.compiling import hold
from stcp_jax.terms.shapes import DURATIONS, FORMS, WIDTHS, halves

# The dictionary is a grid. It has a row for each of the `FORMS` and a column for each knot at which
# one may begin, and a last row of local terms. Its first entry is no term.
EMPTY = 0
# The basis begins with the data and the local terms, so many together. The hinges follow.
FIRST_HINGE = 64
BLOCK = 64  # the arrays over time are padded to a multiple of this
Values = Any  # NumPy's arrays on the host, and JAX's in the kernel
Tree = TypeVar("Tree")
_METROPOLIS_MOVES = 3
_UNIFORMS = 9  # the random numbers of one move
_REACH = max(width + duration for width, duration in FORMS)
_HALVES = np.array([halves(form) or (0, 0, 0) for form in range(len(FORMS))] + [(0, 0, 0)])


class Problem(NamedTuple):
    """A term is a sum of four basis vectors. Basis vector 0 is the data.

    Under noise form f with variance v, basis vectors p and q have the inner product

        Σ basis[f, p] · basis[f, q] / (1 + v · spectra[f]) + rest[p, q]
    """

    basis: Values  # (form, vector, time)
    scanned: Values  # (form, time, vector): the same, as far as the hinges go
    rest: Values  # among the data and the local terms, and 0 for any other
    spectra: Values  # (form, time)
    variances: Values  # (variance,)
    log_noise: Values  # (form, variance): the prior, and the evidence's determinant
    vectors: Values  # (4, term)
    weights: Values  # (4, term)
    norms: Values  # (form, variance, term): each term's inner product with itself
    sizes: Values  # (size, term): prior sds, which are equally likely
    log_prior: Values  # (term,): 0 for `EMPTY`
    slopes: Values  # (width, knot): of the ramp of each of the `WIDTHS` from each knot
    log_count: Values  # (slot + 1,): the prior of one choice of so many slots to fill
    options: Values  # (block, option, column): the background's basis vectors
    log_option: Values  # (block, option)
    n_options: Values  # (block,)
    level: Values  # the basis vector of the constant


class State(NamedTuple):
    terms: Values  # (slot,)
    sizes: Values  # (slot,): an empty slot has one too
    form: Values
    variance: Values
    options: Values  # (block,)


class Draw(NamedTuple):
    state: State
    coefficients: Values  # (slot + block × column + 1,): in units of their prior sds


def advance(key: Array, state: State, problem: Problem, n_steps: int) -> tuple[State, Draw]:
    """The last state, and a draw after each step."""
    n_columns = len(state.terms) + problem.options[:, 0].size + 1
    uniform = jax.random.uniform(key, (n_steps, _UNIFORMS * (1 + _METROPOLIS_MOVES) + n_columns))
    normal = jax.scipy.special.ndtri(jnp.clip(uniform[:, -n_columns:], 1e-300))

    def step(state: State, noise: tuple[Array, Array]) -> tuple[State, Draw]:
        uniform = noise[0][:-n_columns].reshape(-1, _UNIFORMS)
        state = _redraw_slot(uniform[0], state, problem)
        state, factor = _metropolis(uniform, state, problem)
        mean = factor[-1, :-1] + noise[1]
        return state, Draw(state, solve_triangular(factor[:-1, :-1], mean, lower=True, trans=1))

    return lax.scan(step, state, (uniform, normal))


class _Fit(NamedTuple):
    log_posterior: Array
    factor: Array  # of I + the Gram matrix of the state's columns, with the data last
    weighted: Array  # (column, time): the columns over the noise's covariance
    rest: Array  # (column, data or local term)


def _fit(state: State, problem: Problem) -> _Fit:
    blocks = jnp.arange(len(state.options))
    always = jnp.append(problem.options[blocks, state.options].ravel(), problem.level)
    always = jnp.append(always, 0)  # the data
    scaled = problem.weights[:, state.terms] * problem.sizes[state.sizes, state.terms]
    vectors = problem.vectors[:, state.terms]
    rows = problem.basis.reshape(-1, problem.basis.shape[2])
    places = state.form * problem.basis.shape[1] + jnp.concatenate([vectors.ravel(), always])
    rows = hold(rows.at[hold(places)].get(mode="promise_in_bounds", wrap_negative_indices=False))
    parts = jnp.split(rows, len(state.terms) * np.arange(1, 5))
    of_terms = hold(
        sum(weight[:, None] * part for weight, part in zip(scaled, parts, strict=False))
    )
    columns = hold(jnp.concatenate([of_terms, parts[-1]]))
    weighted = columns / (1 + problem.variances[state.variance] * problem.spectra[state.form])

    # Only local terms and the data have a rest, and each is a single basis vector.
    first = jnp.concatenate([vectors[0], always])
    scale = jnp.append(scaled[0], jnp.ones(len(always)))
    picks = scale[:, None] * (first[:, None] == jnp.arange(FIRST_HINGE))
    rest = picks @ problem.rest
    gram = weighted @ columns.T + rest @ picks.T + jnp.eye(len(first))
    factor = lax.linalg.cholesky(gram, symmetrize_input=False)
    pivots = jnp.diagonal(factor)
    log_posterior = (
        problem.log_noise[state.form, state.variance]
        + problem.log_option[blocks, state.options].sum()
        + problem.log_prior[state.terms].sum()
        + problem.log_count[jnp.sum(state.terms != EMPTY)]
        - jnp.log(pivots[:-1]).sum()
        - pivots[-1] ** 2 / 2
    )
    return _Fit(jnp.nan_to_num(log_posterior, nan=-jnp.inf), factor, weighted, rest)


def log_posterior(state: State, problem: Problem) -> Array:
    """Up to a constant."""
    return _fit(state, problem).log_posterior


def _pulls_and_norms(state: State, problem: Problem) -> tuple[Array, Array, Array]:
    """The state's log posterior, and each term's inner products with the data and with itself,
    under the covariance that includes the state's columns."""
    fit, length = _fit(state, problem), problem.slopes.shape[1]
    cross = fit.weighted @ hold(problem.scanned[state.form])
    cross += jnp.pad(fit.rest, ((0, 0), (0, length)))
    solved = solve_triangular(fit.factor, cross, lower=True)
    solved = solved.at[-1].multiply(fit.factor[-1, -1])
    local = jnp.pad(solved[:, :FIRST_HINGE], ((0, 0), (0, length - FIRST_HINGE)))
    hinges = hold(jnp.pad(solved[:, FIRST_HINGE:], ((0, 0), (0, _REACH))))
    ramps = jnp.stack([hinges[:, :length] - hinges[:, w : w + length] for w in WIDTHS], axis=1)
    ramps = hold(jnp.concatenate([ramps * problem.slopes, local[:, None]], axis=1))
    squares = hold(jnp.sum(ramps[:-1] ** 2, axis=0))

    # A lag that runs past the end picks up an arbitrary value, for a term that has no prior.
    pulls, explained = [ramps[-1, :-1]], [squares[:-1]]
    for width, durations in DURATIONS.items():
        row, lags = WIDTHS.index(width), slice(durations.start, durations.stop, durations.step)
        products = _lagged_products(ramps[:-1, row], lags)
        pulls.append(ramps[-1, row] - _lagged(ramps[-1, row])[lags])
        explained.append(squares[row] + _lagged(squares[row])[lags] - 2 * products)
    pull = _joined([*pulls, ramps[-1, -1:]])
    norm = problem.norms[state.form, state.variance] - _joined([*explained, squares[-1:]])
    return hold((fit.log_posterior, pull, jnp.maximum(norm, 0)))


def _joined(rows: list[Array]) -> Array:
    # Fused with its neighbours, a concatenation is done an element at a time.
    return hold(jnp.concatenate(hold(rows))).ravel()


def _lagged_products(rows: Array, lags: slice) -> Array:
    """(lag, position): the inner product of each column with that so many positions later.

    They are a band of the Gram matrix, which is computed in blocks so that its cost is linear.
    """
    blocks = hold(rows.reshape(len(rows), -1, BLOCK).swapaxes(0, 1))
    reached = hold(jnp.concatenate([blocks, jnp.roll(blocks, -1, 0)[..., : lags.stop - 1]], axis=2))
    gram = hold(hold(blocks.mT) @ reached).reshape(len(blocks), -1)
    return jnp.pad(gram, ((0, 0), (0, BLOCK))).reshape(rows.shape[1], -1)[:, lags].T


def _lagged(values: Array) -> Array:
    """(lag, position): the value so many positions later. Past the end it is arbitrary."""
    repeated = hold(jnp.tile(values, _REACH + 2))
    return repeated[: _REACH * (len(values) + 1)].reshape(_REACH, -1)[:, :-1]


def _redraw_slot(uniform: Array, state: State, problem: Problem) -> State:
    """Each filled slot is as likely to be chosen as all the empty ones together."""
    n_slots, filled = len(state.terms), state.terms != EMPTY
    slot = _choose(uniform[0], jnp.where(filled, 1.0, 1 / jnp.maximum(n_slots - filled.sum(), 1)))
    state = state._replace(terms=state.terms.at[slot].set(EMPTY))
    others = jnp.sum(state.terms != EMPTY)
    # The chance of that choice depends on the outcome, so it is a factor of the conditional.
    if_empty, if_filled = (others + 1) * (n_slots - others), jnp.minimum(others + 2, n_slots)
    log_odds = jnp.diff(problem.log_count)[others] + jnp.log(if_empty / if_filled)

    other = _other_background(uniform[1:], state, problem)
    rivals = jax.tree.map(lambda *pair: jnp.stack(pair), state, other)
    base, pull, norm = lax.map(lambda rival: _pulls_and_norms(rival, problem), rivals)
    # The differences are taken, so single precision now loses nothing that a draw could show.
    is_term = jnp.arange(len(problem.log_prior)) != EMPTY
    base, pull, norm, sizes, log_prior = hold(
        [
            x.astype(jnp.float32)
            for x in (
                base - base.max(),
                pull,
                norm,
                problem.sizes,
                problem.log_prior + is_term * log_odds,
            )
        ]
    )
    shrinkage = hold(1 / (1 + sizes**2 * norm[:, None]))
    logs = hold(base[:, None, None] + log_prior + (sizes * pull[:, None]) ** 2 * shrinkage / 2)
    # The maximum and the draw are found in stages, since long reductions and running sums are slow.
    highest = hold(reduce(jnp.maximum, jnp.split(logs.ravel(), 32))).max()
    weights = jnp.exp(jnp.maximum(logs - highest, -70)) * jnp.sqrt(shrinkage)
    length = problem.slopes.shape[1]
    rows = hold(jnp.where(logs > -jnp.inf, weights, 0)).reshape(-1, length)
    sums = (rows @ jnp.ones(length, rows.dtype)).reshape(len(sizes) * 2, -1)
    group = _choose(uniform[6], sums.sum(axis=1))
    row = group * sums.shape[1] + _choose(uniform[7], sums[group])
    place = row * length + _choose(uniform[8], rows[row])
    rival, size, term = jnp.unravel_index(place, logs.shape)
    state = jax.tree.map(lambda pair: pair[rival], rivals)
    return state._replace(
        terms=state.terms.at[slot].set(term), sizes=state.sizes.at[slot].set(size)
    )


def _other_background(uniform: Array, state: State, problem: Problem) -> State:
    """A symmetric proposal: another variance, and half the time another form or option too."""
    n_forms, n_variances = problem.log_noise.shape

    def below(count: Array | int, value: Array) -> Array:
        return (count * value).astype(state.form.dtype)

    variance = state.variance + below(4, uniform[0]) - below(4, uniform[1])
    block = below(len(state.options), uniform[3])
    options = state.options.at[block].set(below(problem.n_options[block], uniform[4]))
    return state._replace(
        variance=jnp.where((variance >= 0) & (variance < n_variances), variance, state.variance),
        form=jnp.where(uniform[2] < 0.6, below(n_forms, uniform[2] / 0.6), state.form),
        options=jnp.where(uniform[2] > 0.4, options, state.options),
    )


def _split_or_merge(uniform: Array, state: State, problem: Problem) -> tuple[State, Array]:
    """On an ordered pair of slots, (term, none) ↔ (first half, second half).

    The second result is the log of the proposal's chance back over its chance forth.
    """

    def pairs(terms: Array) -> Array:
        """(slot, slot, 2): what each pair would become, or `EMPTY` twice if neither applies."""
        length = problem.slopes.shape[1]
        form, knot = jnp.divmod(terms, length)
        first, second, lag = jnp.asarray(_HALVES)[form].T
        split = (
            jnp.stack([first * length + knot, second * length + knot + lag], axis=-1)
            * (lag > 0)[:, None]
        )
        seen = jnp.stack(jnp.broadcast_arrays(form[:, None], form, knot - knot[:, None]), axis=-1)
        matches = (seen[:, :, None] == _HALVES).all(axis=-1) & (_HALVES[:, 2] > 0)
        merged = jnp.sum(
            matches * (np.arange(len(_HALVES)) * length + knot[:, None, None]), axis=-1
        )
        merged = jnp.stack(
            [merged * (terms != EMPTY)[:, None], jnp.full_like(merged, EMPTY)], axis=-1
        )
        return jnp.where((terms == EMPTY)[:, None], split[:, None], merged)

    becomes = pairs(state.terms)
    applies = becomes[..., 0] != EMPTY
    slots = jnp.unravel_index(_choose(uniform[0], applies.ravel() * 1.0), applies.shape)
    terms = jnp.where(
        applies.any(), state.terms.at[jnp.stack(slots)].set(becomes[slots]), state.terms
    )
    back = jnp.sum(pairs(terms)[..., 0] != EMPTY)
    return state._replace(terms=terms), jnp.log(
        jnp.maximum(applies.sum(), 1) / jnp.maximum(back, 1)
    )


def _metropolis(uniform: Array, state: State, problem: Problem) -> tuple[State, Array]:
    """The first move only evaluates the state, so that `_fit` is compiled once."""
    swapped, log_ratio = _split_or_merge(uniform[1], state, problem)

    def move(k: Array, current: tuple) -> tuple:
        state, height, _ = current
        proposal = _select(k == 1, swapped, _other_background(uniform[k], state, problem))
        fit = _fit(proposal := _select(k == 0, state, proposal), problem)
        gain = fit.log_posterior - height + (k == 1) * log_ratio
        accepted = (k == 0) | (jnp.log(uniform[k, 7]) < gain)
        return _select(accepted, (proposal, fit.log_posterior, fit.factor), current)

    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(_fit, state, problem)[:2])
    state, _, factor = lax.fori_loop(0, len(uniform), move, (state, *blank))
    return state, factor


def _select(condition: Array, chosen: Tree, other: Tree) -> Tree:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, other)


def _choose(uniform: Array, weights: Array) -> Array:
    totals = jnp.cumsum(weights.astype(uniform.dtype))
    return jnp.argmax((totals >= uniform * totals[-1] * (1 - 1e-12)) & (weights > 0))
