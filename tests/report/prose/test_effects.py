from types import SimpleNamespace

from stcp_jax.posterior.effects import Effect
from stcp_jax.report.prose.effects import effect_sentence

PANEL = SimpleNamespace(level_names=("1", "2", "high"), n_levels=3)


def test_the_largest_effect_is_told_with_its_interval():
    effects = (Effect(2, 0.5, 0.8, -0.3, -0.42, -0.2), Effect(3, 0.1, 0.2, -0.1, -0.2, 0.0))
    assert effect_sentence(PANEL, effects) == (
        "Reports at level 2 or above were 50%, against 80% without it: −30 percentage points "
        "(95% interval −42 to −20)."
    )


def test_a_narrow_interval_keeps_a_decimal():
    effects = (Effect(3, 0.012, 0.008, 0.004, -0.001, 0.009),)
    assert effect_sentence(PANEL, effects, "the change") == (
        "Reports at “high” were 1.2%, against 0.8% without the change: +0.4 percentage points "
        "(95% interval −0.1 to +0.9)."
    )
