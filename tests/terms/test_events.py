import numpy as np
import pytest

from stcp_jax.terms.events import COMMON, Edges, events
from stcp_jax.terms.posterior import Agreement
from stcp_jax.terms.shapes import CHANGE, EPISODE, SPIKE, Shapes

T, N_DRAWS = 60, 120
SHAPES = Shapes.of(np.arange(float(T)))
EVERY = range(N_DRAWS)


def found(*terms):
    """Each term is its draws, its ends, its size, and its source unless it is common."""
    parts = []
    for draws, ends, size, *source in terms:
        shape = SHAPES.ends.tolist().index([*ends, T, T][:4])
        each = (np.full(len(draws), x) for x in (shape, size, *(source or [COMMON])))
        parts.append(Edges.of(SHAPES, np.array(draws), *each))
    return [
        (e.index, round(e.probability, 2), e.sign) for e in events(Edges.joined(parts), N_DRAWS)
    ]


def test_an_episode_and_its_two_ramps_are_the_same_two_changes():
    rivals = (
        (EVERY[:60], (9, 10, 19, 20), 1.0),
        (EVERY[60:], (9, 10), 1.0),
        (EVERY[60:], (19, 20), -1.0),
    )
    assert found(*rivals) == [(10, 1, 1), (20, 1, -1)]


def test_terms_that_begin_together_are_one_change():
    assert found((EVERY, (29, 30), 1.0), (EVERY[:90], (29, 30), -2.0, 0)) == [(30, 1, 1)]


@pytest.mark.parametrize("step", [(10, 11), (28, 29)])
def test_a_region_that_steps_at_either_end_of_a_ramp_is_part_of_it(step):
    assert found((EVERY, (10, 29), 1.0), (EVERY, step, 2.0, 0)) == [(20, 1, 1)]


def test_a_region_that_steps_during_a_long_ramp_is_a_change_of_its_own():
    assert found((EVERY, (10, 29), 1.0), (EVERY, (25, 26), 2.0, 0)) == [(20, 1, 1), (26, 1, 1)]


def test_ramps_that_meet_are_one_change_but_two_steps_stay_two():
    assert found((EVERY, (20, 26), 1.0), (EVERY, (26, 32), 1.0)) == [(26, 1, 1)]
    steps = (EVERY, (19, 20), 1.0), (EVERY, (20, 26), 1.5), (EVERY, (26, 27), 1.0)
    assert len(found(*steps)) == 2


def test_a_step_on_a_long_ramp_dates_the_change():
    assert found((EVERY, (20, 33), 1.0), (EVERY, (23, 24), 1.5)) == [(24, 1, 1)]


def test_rival_dates_share_one_probability_and_changes_that_both_happen_do_not():
    assert found((EVERY[:54], (29, 30), 1.0), (EVERY[54:96], (34, 35), 1.0)) == [(30, 0.8, 1)]
    assert found((EVERY, (29, 30), 1.0), (EVERY[:96], (34, 35), 1.0)) == [(30, 1, 1), (35, 0.8, 1)]


def test_a_fall_straight_after_a_rise_is_a_change_of_its_own():
    assert found((EVERY, (29, 30), 2.0), (EVERY, (30, 39), -1.0)) == [(30, 1, 1), (35, 1, -1)]


def test_chains_that_disagree_have_a_large_error():
    assert Agreement.of(np.arange(N_DRAWS) % 2 == 0).spread == 0
    apart = Agreement.of(np.arange(N_DRAWS) < N_DRAWS // 3)
    assert apart.spread == 1 and apart.error == pytest.approx(1 / 3)


@pytest.mark.parametrize("seed", range(3))
def test_the_dictionary_and_its_prior_are_the_same_backward(seed):
    times = np.cumsum(np.random.default_rng(seed).choice([1, 1, 1, 2, 5.5], 25))

    def listed(shapes, step):
        values = shapes.values(np.arange(len(shapes)))[:, ::step]
        values = np.where((shapes.kinds == CHANGE)[:, None] & (step < 0), 1 - values, values)
        return sorted(map(tuple, np.column_stack([values, shapes.log_prior]).round(8) + 0.0))

    assert listed(Shapes.of(times), 1) == listed(Shapes.of(-times[::-1]), -1)


def test_a_gap_weighs_as_much_as_the_steps_that_it_lacks():
    shapes = Shapes.of(np.r_[0:20, 32:52].astype(float))
    steps = (shapes.kinds == CHANGE) & (shapes.forms == 0)
    prior = dict(zip(shapes.ends[steps, 1], np.exp(shapes.log_prior[steps]), strict=True))
    assert prior[20] == pytest.approx(13 * prior[10])


def test_what_moves_two_points_or_fewer_is_a_spike_and_never_a_change():
    values = SHAPES.values(np.arange(len(SHAPES))).round(9)
    moved = np.minimum((values > 0).sum(axis=1), (values < 1).sum(axis=1))
    assert set(moved[SHAPES.kinds == SPIKE]) == {1, 2}
    assert moved[np.isin(SHAPES.kinds, [CHANGE, EPISODE])].min() == 3
