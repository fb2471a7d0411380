"""Results kept as they come, one JSON line each, so that a stopped run loses none of them."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

Record = dict[str, Any]


def labelled(measure: Callable[[], Record], **labels: str) -> Record:
    return labels | measure()


def read(path: Path) -> list[Record]:
    """Every whole line. A line that a killed run left unfinished is skipped."""
    records = []
    for line in path.read_text().splitlines() if path.exists() else ():
        try:
            records.append(json.loads(line))
        except json.JSONDecodeError:
            continue
    return records


def append(path: Path, record: Record) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a+b") as file:
        file.seek(max(file.tell() - 1, 0))
        opening = "" if file.read(1) in (b"", b"\n") else "\n"
        file.write(f"{opening}{json.dumps(record)}\n".encode())
