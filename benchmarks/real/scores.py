"""Each method's dates against those of the manifest, as Markdown tables."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from benchmarks.journal import Record
from benchmarks.reproduction.markdown import table
from stcp_jax.errors import InputError


@dataclass(frozen=True)
class Answer:
    indices: list[int]
    seconds: float


def read_manifest(folder: Path) -> list[Record]:
    try:
        return list(json.loads((folder / "manifest.json").read_bytes())["panels"])
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{folder} has no manifest.json that lists panels.") from error


def known_dates(entry: Record) -> str:
    listed = ", ".join(f"{date['index']} ± {date['tolerance']}" for date in entry["changes"])
    return listed or "control"


def is_near(index: int, known: Record) -> bool:
    return abs(index - known["index"]) <= known["tolerance"]


def tally(entry: Record, indices: Sequence[int]) -> tuple[int, int, int]:
    """The known dates found, the changes on a control, and the other changes."""
    known = entry["changes"]
    found = sum(any(is_near(index, date) for index in indices) for date in known)
    others = sum(not any(is_near(index, date) for date in known) for index in indices)
    return (0, others, 0) if entry["kind"] == "control" else (found, 0, others)


def tables(entries: Sequence[Record], answers: Mapping[str, Sequence[Answer]]) -> Iterator[str]:
    """`answers` holds, for each method, one answer for each of the manifest's `entries`."""

    def totals(given: Sequence[Answer]) -> list[object]:
        tallies = (tally(e, answer.indices) for e, answer in zip(entries, given, strict=True))
        seconds = sum(answer.seconds for answer in given)
        return [*map(sum, zip(*tallies, strict=True)), f"{seconds:.{2 if seconds < 10 else 0}f}"]

    def dates(entry: Record, answer: Answer) -> str:
        marked = (
            f"**{index}**" if any(is_near(index, date) for date in entry["changes"]) else index
            for index in answer.indices
        )
        return ", ".join(map(str, marked)) or "none"

    n_known = sum(len(entry["changes"]) for entry in entries)
    n_controls = sum(entry["kind"] == "control" for entry in entries)
    found, alarms = f"Known dates found, of {n_known}", f"Changes on {n_controls} controls"
    yield table(
        "All panels together",
        ["Method", found, alarms, "Other changes", "Seconds"],
        ([method, *totals(given)] for method, given in answers.items()),
    )
    yield table(
        "The time points before each change, in bold where it is a known one",
        ["Panel", "Known", *answers],
        (
            [
                f"`{entry['name']}`",
                known_dates(entry),
                *(dates(entry, a[k]) for a in answers.values()),
            ]
            for k, entry in enumerate(entries)
        ),
    )
