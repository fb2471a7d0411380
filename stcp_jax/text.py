"""Small pieces of text. Importing this loads nothing heavy."""

import unicodedata
from collections.abc import Iterable, Sequence
from itertools import groupby

_JOINERS = "\u200c\u200d"  # invisible, but part of ordinary spelling in several scripts


def printable(text: str) -> str:
    """`text` with control and direction characters spelled out, so a terminal only shows it."""
    return "".join(
        ascii(letter)[1:-1]
        if unicodedata.category(letter) in ("Cc", "Cf", "Cs", "Zl", "Zp") and letter not in _JOINERS
        else letter
        for letter in text
    )


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Sequence[str], most: int = 8) -> str:
    """The first few names, and how many more there are."""
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    shown = names[:most]
    return ("; " if any("," in name for name in shown) else ", ").join(shown) + rest


def runs(indices: Iterable[int]) -> list[tuple[int, int]]:
    """The first and last of each run of consecutive numbers."""
    grouped = groupby(enumerate(indices), key=lambda pair: pair[1] - pair[0])
    members = ([index for _, index in run] for _, run in grouped)
    return [(run[0], run[-1]) for run in members]


def ranges(indices: Iterable[int]) -> str:
    """Such as "18-20, 25"."""
    return ", ".join(f"{a}" if a == b else f"{a}-{b}" for a, b in runs(indices))


def span_name(start: int, end: int) -> str:
    return f"time points {start}-{end}"
