"""A result in a Python session: its sentences, its main picture and its main table.

A new kind of result adds a case to `_view`.
"""

import html
from collections.abc import Callable
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from stcp_jax.report.prose import decomposition, known_date, watching, wording
from stcp_jax.results.decomposition import DecomposedGroups, Decomposition
from stcp_jax.results.detection import Detection
from stcp_jax.results.effect import EffectEstimate
from stcp_jax.results.fit import Fit
from stcp_jax.results.groups import Groups
from stcp_jax.results.result import Result
from stcp_jax.results.watch import Watch
from stcp_jax.storage.decomposition import tidy_tables as find_tables
from stcp_jax.storage.tables import alarms_table, effects_table, tidy_tables
from stcp_jax.text import counted, printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_GROUPS, _MOST_WARNINGS = 20, 4
_WIDTH, _HEIGHT = 8.0, 4.0  # inches


class _View(NamedTuple):
    sentences: list[str]
    figure: str  # "module:function" in report.figures, since Matplotlib is slow to import
    table: Callable[[], pd.DataFrame]
    tallness: float = 1.0  # of the figure, beside the usual


def _view(result: Result) -> _View:
    match result:
        case Decomposition() | DecomposedGroups():
            whole = isinstance(result, Decomposition)
            figure = "decomposition:decomposition" if whole else "groups:group_changes"
            sentences = decomposition.describe(result)
            return _View(sentences, figure, lambda: find_tables(result)["findings"], 1.6)
        case Detection():
            figure = "timelines:change_probability"
            return _View(_described(result), figure, lambda: tidy_tables(result)["findings"])
        case Fit():
            return _View(_described(result), "timelines:shares", lambda: effects_table(result))
        case Groups():
            changed = wording.changed_groups(result)[:_MOST_GROUPS]
            sentences = _described(result) + [wording.group_line(result, name) for name in changed]
            name = "findings" if result.findings else "effects" if result.results else "groups"
            return _View(sentences, "groups:group_changes", lambda: tidy_tables(result)[name])
        case EffectEstimate():
            figure = "known_date:counterfactual"
            return _View(
                known_date.describe(result), figure, lambda: tidy_tables(result)["effects"]
            )
        case Watch():
            sentences = [watching.status(result)]
            return _View(sentences, "watching:statistic", lambda: alarms_table(result))
    raise TypeError(f"A {type(result).__name__} cannot be shown.")


def _described(result: Detection | Fit | Groups) -> list[str]:
    return wording.describe(result) + [wording.UNSETTLED] * (not wording.is_settled(result))


def sentences(result: Result) -> list[str]:
    plain = [warning for warning in result.warnings if not wording.is_technical(warning)]
    lines = _view(result).sentences + [f"Warning: {text}" for text in plain[:_MOST_WARNINGS]]
    if rest := len(plain[_MOST_WARNINGS:]):
        lines.append(f"`warnings` has {counted(rest, 'more warning')}.")
    return [printable(line) for line in lines]


def _draw(result: Result) -> Any:
    return resolve_name(f"stcp_jax.report.figures.{_view(result).figure}")


def plot(result: Result, ax: "Axes | None") -> "Axes":
    if ax is None:
        from matplotlib import pyplot  # so that a notebook, or `pyplot.show()`, shows the figure

        ax = pyplot.subplots(
            figsize=(_WIDTH, _HEIGHT * _view(result).tallness), layout="constrained"
        )[1]
    return _draw(result)(result, ax=ax)


def as_html(result: Result) -> str:
    from stcp_jax.report.blocks import picture

    paragraphs = "".join(f"<p>{html.escape(line)}</p>" for line in sentences(result))
    if isinstance(result, Groups) and not result.results:
        return paragraphs
    source = picture(
        "", _draw(result), result, height=_HEIGHT * _view(result).tallness, wide=True
    ).source
    # Notebooks would read the text between two dollar signs as mathematics.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore">{paragraphs}'
        f'<img alt="The main picture of this result" src="{source}"></div>'
    )


def table(result: Result) -> pd.DataFrame:
    return _view(result).table().infer_objects().reset_index(drop=True)
