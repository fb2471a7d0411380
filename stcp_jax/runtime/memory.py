"""How much memory this process may use on the host. This does not import JAX."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath


def available_bytes() -> float:
    """The machine's memory, or a control group's limit if that is lower; infinite if unknown."""
    try:
        total = float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (AttributeError, ValueError, OSError):
        total = math.inf
    return min(total, cgroup_limit())


def cgroup_limit(root: Path = Path("/")) -> float:
    """The least limit of this process's group and of those that hold it, as under Slurm."""
    least = math.inf
    for file in _limit_files(root):
        with suppress(OSError, ValueError):  # the second for "max", which is no limit
            least = min(least, int(file.read_text()))
    return least


def _limit_files(root: Path) -> Iterator[Path]:
    """A container may see its own group as the top one, whatever path it is told."""
    unified = legacy = "/"
    with suppress(OSError, ValueError):
        for line in os.fsdecode((root / "proc/self/cgroup").read_bytes()).splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers:
                unified = path
            elif "memory" in controllers.split(","):
                legacy = path
    versions = ("", unified, "memory.max"), ("memory", legacy, "memory.limit_in_bytes")
    for mount, path, name in versions:
        group = PurePosixPath(path.lstrip("/"))
        for folder in (group, *group.parents):
            yield root / "sys/fs/cgroup" / mount / folder / name
