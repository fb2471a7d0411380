"""Counts with their binomial intervals."""

from collections.abc import Iterable

from scipy.stats import binomtest


def rate(outcomes: Iterable[object]) -> str:
    """The count, the share and its 95% Clopper–Pearson interval, in Markdown."""
    hits = [bool(outcome) for outcome in outcomes]
    if not hits:
        return "not run"
    test = binomtest(sum(hits), len(hits))
    lower, upper = test.proportion_ci(method="exact")
    share, lower, upper = (_percent(value) for value in (test.statistic, lower, upper))
    return f"{test.k}/{test.n} **{share}%** ({lower}–{upper})"


def _percent(share: float) -> str:
    rare = 0 < min(share, 1 - share) < 0.05
    return f"{100 * share:.{int(rare)}f}"
