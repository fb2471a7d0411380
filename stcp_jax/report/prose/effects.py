"""Effects on the shares of reports, in words."""

from stcp_jax.data.panel import Panel
from stcp_jax.posterior.effects import Effect, most_telling


def levels_from(panel: Panel, level: int) -> str:
    """Such as "level 3 or above", for a level counted from 1."""
    name = panel.level_names[level - 1]
    named = f"level {name}" if name.lstrip("-").isdigit() else f"“{name}”"
    return named + " or above" * (level < panel.n_levels)


def _decimals(effect: Effect) -> int:
    """Enough to tell the ends of the interval apart."""
    return int(effect.upper - effect.lower < 0.05)


def points(effect: Effect) -> list[str]:
    """The difference and the ends of its interval, in percentage points."""
    return [
        f"{100 * value:+z.{_decimals(effect)}f}".replace("-", "−")
        for value in (effect.difference, effect.lower, effect.upper)
    ]


def in_points(effect: Effect) -> str:
    """Such as "+12 percentage points (95% interval +3 to +20)"."""
    difference, lower, upper = points(effect)
    return f"{difference} percentage points (95% interval {lower} to {upper})"


def effect_sentence(panel: Panel, effects: tuple[Effect, ...], cause: str = "it") -> str:
    """The effect of `cause` at the level whose share moved most."""
    effect = most_telling(effects)
    share, without = (f"{s:.{_decimals(effect)}%}" for s in (effect.share, effect.without))
    return (
        f"Reports at {levels_from(panel, effect.at_or_above)} were {share}, against {without} "
        f"without {cause}: {in_points(effect)}."
    )
