import numpy as np
import pytest

from stcp_jax.posterior.effects import effects_of, most_telling, shares_at_or_above


def test_shares_match_binned_noise():
    rng = np.random.default_rng(0)
    mean, cutpoints = rng.normal(1, 1, (2, 5)), np.array([[0, 1, 2.5], [0, 0.5, 1]])
    noisy = mean + rng.normal(size=(20_000, 2, 5))
    counted = (noisy[..., None] > cutpoints[:, None]).mean(axis=(0, 2))
    assert shares_at_or_above(mean, cutpoints) == pytest.approx(counted, abs=0.006)


def test_each_draw_has_its_own_cells():
    mean, cutpoints = np.array([[9.0, -9.0], [9.0, -9.0]]), np.zeros((2, 1))
    shares = shares_at_or_above(mean, cutpoints, np.array([[True, False], [True, True]]))
    assert shares[:, 0] == pytest.approx([1, 0.5])


def test_the_interval_is_that_of_paired_differences():
    added = np.linspace(0, 1, 401)[:, None]
    effects = effects_of(added + np.zeros((401, 3)), added, np.tile([0.0, 5.0], (401, 1)))
    assert [effect.at_or_above for effect in effects] == [2, 3]
    effect = most_telling(effects)
    assert (effect.at_or_above, effect.without) == (2, 0.5)
    # Φ(0.025) − ½ and Φ(0.975) − ½.
    assert (effect.lower, effect.upper) == pytest.approx((0.00997, 0.33522), abs=1e-5)
    assert effect.difference == pytest.approx(effect.share - effect.without)


def test_an_effect_on_a_level_that_nobody_reaches_is_not_clear_and_lies_in_its_interval():
    added = np.append(np.ones(99), 4.0)[:, None]
    (effect,) = effects_of(added - 9, added, np.zeros((100, 1)))
    assert 0 < effect.lower <= effect.difference <= effect.upper and not effect.is_clear
