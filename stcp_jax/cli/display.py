"""A result on the terminal: the answer, what to be careful of, where it is, and then any tables."""

import sys
from collections.abc import Sequence
from pathlib import Path

from stcp_jax.cli.tables import show_tables
from stcp_jax.cli.terminal import say, tell
from stcp_jax.report.prose import decomposition, wording
from stcp_jax.results.decomposition import DecomposedGroups, Decomposition
from stcp_jax.results.detection import Detection
from stcp_jax.results.fit import Fit
from stcp_jax.results.groups import Groups
from stcp_jax.storage.layout import REPORT
from stcp_jax.text import counted

_MOST_GROUPS, _MOST_WARNINGS = 20, 4
Shown = Detection | Fit | Groups


def _is_search(result: Shown) -> bool:
    return bool(result.findings) if isinstance(result, Groups) else isinstance(result, Detection)


def _show_answer(result: Shown) -> None:
    opening, *rest = wording.describe(result)
    if isinstance(result, Groups):
        say(" ".join([opening, *rest]))
        rest = [wording.group_line(result, name) for name in wording.changed_groups(result)]
        if more := len(rest[_MOST_GROUPS:]):
            rest[_MOST_GROUPS:] = [f"And {more:,} more, which --verbose and findings.csv list."]
    else:
        say(opening)
    for sentences in rest:
        say(sentences, hanging=True)


def _approximations(result: Shown) -> list[str | None]:
    if isinstance(result, Groups):
        return [text for part in result.results.values() for text in _approximations(part)]
    if isinstance(result, Fit):
        return [result.approximation]
    of_tests = [test.evidence.approximation for test in result.tests if test.evidence]
    return of_tests + (_approximations(result.fit) if result.fit else [])


def _in_brief(result: Shown, warnings: Sequence[str], saved: bool) -> list[str]:
    """One line for all that the chains' diagnostics say, and the first few of the others."""
    plain = [warning for warning in warnings if not wording.is_technical(warning)]
    # Some are not in the report, such as that it could not be made.
    kept = [warning for warning in plain if saved and warning in result.warnings]
    if rest := kept[_MOST_WARNINGS:]:
        plain = [warning for warning in plain if warning not in rest]
        plain.append(f"The report and summary.json have {counted(len(rest), 'more warning')}.")
    stand = " The findings do not rest on them." * _is_search(result)
    unsettled = f"{wording.UNSETTLED}{stand} --verbose and the report give the details."
    return [unsettled] * (not wording.is_settled(result)) + plain


def location(out: str | None) -> str:
    if out is None:
        return "Nothing was saved: --out DIR keeps the result and writes its report."
    report = Path(out).expanduser() / REPORT
    return f"Saved in {out}." + (f" Open {report}" if report.exists() else "")


def _show_decomposition(
    result: Decomposition | DecomposedGroups, warnings: Sequence[str], out: str | None
) -> None:
    for sentences in decomposition.describe(result):
        say(sentences, hanging=True)
    sys.stdout.flush()
    for warning in warnings:
        tell(f"Warning: {warning}")
    say(location(out))


def show(
    result: Shown | Decomposition,
    warnings: Sequence[str],
    *,
    out: str | None,
    verbose: bool,
    terse: bool,
) -> None:
    """A stream that is no terminal gets everything, since a script may be reading it.

    `terse` shortens the warnings even there.
    """
    if isinstance(result, Decomposition | DecomposedGroups):
        _show_decomposition(result, warnings, out)
        return
    _show_answer(result)
    for sentence in dict.fromkeys(filter(None, _approximations(result))):
        say(sentence, hanging=True)
    sys.stdout.flush()
    brief = (terse or sys.stderr.isatty()) and not verbose
    for warning in _in_brief(result, warnings, out is not None) if brief else warnings:
        tell(f"Warning: {warning}")
    say(location(out))
    in_full = verbose or not sys.stdout.isatty()
    if in_full or not _is_search(result):
        print()
        show_tables(result, in_full)
