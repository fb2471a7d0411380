"""The sampler over terms against enumeration, by dense algebra that shares none of its code."""

from functools import cache
from itertools import combinations_with_replacement, product

import jax
import numpy as np
import pytest
from scipy.special import softmax

from stcp_jax.terms import sampler
from stcp_jax.terms.background import LEVEL_SD, NOISE_SDS, Background
from stcp_jax.terms.chains import run_chunks, spread_starts
from stcp_jax.terms.path import Reduced
from stcp_jax.terms.problem import TERMS_EXPECTED, Layout, Local, Terms
from stcp_jax.terms.shapes import FORMS, Shapes
from tests.terms.dense import WEEKS, small_fields

T, N_SLOTS, N_REST = len(WEEKS), 10, 3
NOISES = [(0, 14), (0, 16), (3, 14), (3, 15)]


@cache
def short_path():
    """A path with a bump that an episode, two steps, a ramp or a local term could explain.

    The prior is cut down to a few terms, noises and at most three terms at once, to be enumerated.
    """
    panel, rng = small_fields().panel, np.random.default_rng(0)
    shapes, root = Shapes.of(panel.times), np.tril(rng.normal(0, 0.3, (T, T))) + 4 * np.eye(T)
    path = (
        0.9 * ((np.arange(T) >= 4) & (np.arange(T) < 9))
        + 0.04 * panel.times
        + rng.normal(0, 0.25, T)
    )
    whitened = np.column_stack([path @ root, rng.normal(0, 0.6, (T, 2))])
    rest = rng.normal(0, 1.3, (N_REST, 3))
    local = Local(None, None, None, np.array([3, 4]), np.log([0.3, 0.2]), 0.0, None, None)
    reduced = Reduced(root, whitened, rest.T @ rest, None)
    layout = Layout.of(reduced, Terms(shapes, (local,)), Background.of(panel), N_SLOTS)

    wanted = [
        (3, 4, T, T),
        (8, 9, T, T),
        (3, 4, 8, 9),
        (3, 5, T, T),
        (4, 5, T, T),
        (3, 4, 4, 5),
        (2, 5, T, T),
    ]
    numbers = [1 + shapes.ends.tolist().index(list(ends)) for ends in wanted] + [
        len(shapes) + 1,
        len(shapes) + 2,
    ]
    entries = np.array([np.flatnonzero(layout.numbers == number)[0] for number in numbers])
    log_prior = np.full_like(layout.problem.log_prior, -np.inf)
    log_prior[sampler.EMPTY], log_prior[entries] = 0, np.log(rng.uniform(0.2, 1.2, len(entries)))
    allowed = np.full_like(layout.problem.log_noise, -1e4)
    allowed[tuple(np.transpose(NOISES))] = 0
    problem = layout.problem._replace(
        log_prior=log_prior,
        log_noise=layout.problem.log_noise + allowed,
        log_count=layout.problem.log_count - 1e3 * np.maximum(np.arange(N_SLOTS + 1) - 3, 0),
    )
    return layout, problem, entries, rest


def columns_of(layout, entries, rest):
    """(term, time + rest) in whitened coordinates, from the shapes' definition."""
    terms, times, found = layout.terms, layout.terms.shapes.times, []
    for number in layout.numbers[entries]:
        if number >= terms.first_local:
            k = 1 + number - terms.first_local
            found.append(np.append(layout.reduced.whitened[:, k], rest[:, k]))
            continue
        i, j, k, m = terms.shapes.ends[number - 1]
        shape = np.interp(times, times[[i, j]], [0, 1]) - (
            np.interp(times, times[[k, m]], [0, 1]) if k < T else 0
        )
        found.append(np.append((shape - shape.mean()) @ layout.reduced.root, np.zeros(N_REST)))
    return np.array(found)


@cache
def enumerated():
    """Every state's (term counts, noise, trend option), its probability and the path's mean."""
    layout, problem, entries, rest = short_path()
    root, background = np.pad(layout.reduced.root, ((0, 0), (0, N_REST))), layout.background
    columns, data = (
        columns_of(layout, entries, rest),
        np.append(layout.reduced.whitened[:, 0], rest[:, 0]),
    )
    is_common = layout.numbers[entries] < layout.terms.first_local
    items = list(product(range(len(entries)), range(2)))
    states, heights, means = [], [], []
    for (noise, (form, sd)), (trend, option) in product(
        enumerate(NOISES), enumerate(background.blocks[0])
    ):
        centred = option.columns - option.columns.mean(axis=1, keepdims=True)
        steady = NOISE_SDS[sd] ** 2 * background.noises[form] + LEVEL_SD**2 + centred.T @ centred
        for chosen in (c for k in range(4) for c in combinations_with_replacement(items, k)):
            terms, sizes = np.reshape(chosen, (-1, 2)).T.astype(int)
            scaled = columns[terms] * problem.sizes[sizes, entries[terms]][:, None]
            matrix = np.eye(T + N_REST) + root.T @ steady @ root + scaled.T @ scaled
            solved = np.linalg.solve(matrix, data)
            repeats = np.prod([chosen[: k + 1].count(item) for k, item in enumerate(chosen)])
            prior = (problem.log_prior[entries[terms]] + np.log(TERMS_EXPECTED / 2)).sum() - np.log(
                repeats
            )
            prior += np.log(background.noise_prior[form] * option.probability)
            heights.append(prior - (np.linalg.slogdet(matrix)[1] + data @ solved) / 2)
            states.append([*np.bincount(terms, minlength=len(entries)), noise, trend])
            common = scaled[is_common[terms]]
            means.append(
                steady @ root @ solved
                + np.linalg.solve(root[:, :T].T, (common @ solved @ common)[:T])
            )
    return np.array(states), softmax(heights), np.array(means)


@cache
def sampled():
    problem = short_path()[1]
    rng = np.random.default_rng(0)
    starts = spread_starts(problem, rng)._replace(
        form=np.array([0, 0, 3]), variance=np.array([14, 16, 15])
    )
    with jax.enable_x64():
        draws = run_chunks(jax.device_put(problem), starts, rng, 32)[1]
    return jax.tree.map(lambda x: x[:, 100:].reshape(-1, *x.shape[2:]), draws)


def assert_within_error(values, exact):
    """Four standard errors by batch means, which must themselves be small."""
    batches = values.reshape(30, -1, *values.shape[1:]).mean(axis=1)
    error = batches.std(axis=0, ddof=1) / np.sqrt(len(batches))
    assert error.max() < 0.025
    assert (np.abs(batches.mean(axis=0) - exact) < 4 * error + 0.002).all()


def test_the_draws_follow_the_enumerated_posterior():
    (states, probabilities, _), entries, state = enumerated(), short_path()[2], sampled().state
    exact = probabilities @ states[:, :-2]
    assert (exact > 0.1).sum() >= 4  # so that there are rivals to move between
    assert_within_error((state.terms[..., None] == entries).sum(axis=1), exact)
    counts = (state.terms != sampler.EMPTY).sum(axis=1)[:, None] == np.arange(4)
    assert_within_error(counts, np.bincount(states[:, :-2].sum(axis=1), probabilities))
    noises = (np.column_stack([state.form, state.variance])[:, None] == NOISES).all(axis=2)
    assert_within_error(noises, np.bincount(states[:, -2], probabilities))
    trends = state.options[:, :1] == np.arange(states[:, -1].max() + 1)
    assert_within_error(trends, np.bincount(states[:, -1], probabilities))


def test_the_parts_add_up_to_the_enumerated_path():
    _, probabilities, means = enumerated()
    path = short_path()[0].decompose(sampled(), np.random.default_rng(1)).path
    assert_within_error(path, probabilities @ means)


def test_one_scan_gives_the_evidence_of_adding_each_term():
    layout = short_path()[0]
    problem, entries = jax.tree.map(np.asarray, layout.problem), np.flatnonzero(layout.numbers)
    assert {FORMS[form][0] for form in layout.terms.shapes.forms} >= {1, 2, 3, 4}
    terms = np.append(short_path()[2][[2, 7]], np.zeros(N_SLOTS - 2, int))
    state = sampler.State(terms, np.ones(N_SLOTS, int), np.int64(2), np.int64(12), np.array([1, 0]))

    def both(state, problem):
        def added(entry):
            return sampler.log_posterior(
                state._replace(terms=state.terms.at[-1].set(entry)), problem
            )

        return sampler._pulls_and_norms(state, problem), jax.lax.map(added, entries)

    with jax.enable_x64():
        (base, pull, norm), slow = jax.device_get(jax.jit(both)(state, problem))
    spread = 1 + problem.sizes[1] ** 2 * norm
    fast = base + ((problem.sizes[1] * pull) ** 2 / spread - np.log(spread)) / 2
    fast += problem.log_prior + problem.log_count[3] - problem.log_count[2]
    np.testing.assert_allclose(fast[entries], slow, atol=1e-7)


def test_an_episode_splits_into_its_ends_and_they_merge_back():
    _, problem, (up, down, episode, *_), _ = short_path()
    state = jax.tree.map(lambda x: x[0], spread_starts(problem, np.random.default_rng(0)))
    move = jax.jit(sampler._split_or_merge)
    with jax.enable_x64():
        whole = state._replace(terms=np.append(episode, state.terms[1:]))
        split, forth = move(np.array([0.0]), whole, problem)
        assert split.terms[:2].tolist() == [up, down]
        merged, back = move(np.array([0.5]), split, problem)
    assert merged.terms.tolist() == whole.terms.tolist()
    assert float(forth) == pytest.approx(np.log(N_SLOTS - 1)) == -float(back)


@pytest.mark.parametrize("lags", [slice(1, 33), slice(6, 33, 2)])
def test_lagged_products_are_a_band_of_the_gram_matrix_across_blocks(lags):
    rows = np.random.default_rng(0).normal(size=(5, 3 * sampler.BLOCK))
    with jax.enable_x64():
        found = np.asarray(sampler._lagged_products(jax.numpy.asarray(rows), lags))
    for lag, products in zip(range(33)[lags], found, strict=True):
        np.testing.assert_allclose(products[:-lag], np.diag(rows.T @ rows, lag), atol=1e-12)
