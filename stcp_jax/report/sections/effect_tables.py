"""Effects on the shares of reports, as tables."""

from collections.abc import Sequence

from stcp_jax.data.panel import Panel
from stcp_jax.posterior.effects import Effect
from stcp_jax.report.blocks import Table
from stcp_jax.report.prose.effects import levels_from, points

_HEADER = ["With", "Without", "Difference, in percentage points (95%\xa0interval)"]


def _cells(effect: Effect) -> list[str]:
    difference, lower, upper = points(effect)
    interval = f"{difference} ({lower}\xa0to\xa0{upper})"
    return [f"{effect.share:.1%}", f"{effect.without:.1%}", interval]


def effect_table(subject: str, rows: Sequence[tuple[str, Effect]]) -> Table:
    """A row for each named effect, in bold where its interval excludes zero."""
    cells = [[name, *_cells(effect)] for name, effect in rows]
    return Table([subject, *_HEADER], cells, [effect.is_clear for _, effect in rows])


def level_table(panel: Panel, effects: Sequence[Effect]) -> Table:
    return effect_table("Reports at", [(levels_from(panel, e.at_or_above), e) for e in effects])
