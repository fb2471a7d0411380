"""`detect` with the defaults on the counties of a state, or of all, from cold, once for each seed.

    python -m benchmarks.whole_run WEEKLY_TABLE --out DIR [--state all] [--seeds 0 1 2]

Each seed runs the command in a process of its own with an empty compilation cache. A seed that is
already in DIR is not run again.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from itertools import combinations
from math import hypot
from pathlib import Path


def run(weekly: Path, state: str, directory: Path, seed: int) -> None:
    command = [sys.executable, "-m", "stcp_jax", "covid", "--weekly", str(weekly), "--state", state]
    command += ["--out", str(directory), "--seed", str(seed), "--overwrite"]
    with tempfile.TemporaryDirectory() as cache:
        started = time.perf_counter()
        process = subprocess.Popen([*command, "--cache", cache], stdout=sys.stderr)
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"seed {seed} failed")
    cost = {
        "seconds": time.perf_counter() - started,
        "cpu_seconds": usage.ru_utime + usage.ru_stime,
        "gigabytes": usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9,
    }
    (directory / "cost.json").write_text(json.dumps(cost))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("weekly", type=Path)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--state", default="NY")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    arguments = parser.parse_args()

    by_span: dict[tuple[int, int], list[dict]] = {}
    for seed in arguments.seeds:
        directory = arguments.out / f"seed{seed}"
        if not (directory / "cost.json").exists():
            run(arguments.weekly, arguments.state, directory, seed)
        summary = json.loads((directory / "summary.json").read_text())
        cost = json.loads((directory / "cost.json").read_text())
        print(
            f"seed {seed}: changepoints {[c['index'] for c in summary['changepoints']]}, "
            "{seconds:.0f} s, {cpu_seconds:.0f} CPU-s, {gigabytes:.2f} GB".format(**cost)
        )
        for test in summary["tests"]:
            by_span.setdefault((test["start"], test["end"]), []).append(test)
            if test["log_bf"] is not None:
                row = "  {start}-{end}: {verdict}, {index}, {log_bf:.2f} ± {log_bf_error:.2f}"
                print(row.format(**test), flush=True)

    for (start, end), tests in by_span.items():
        gaps = [
            abs(a["log_bf"] - b["log_bf"]) / hypot(a["log_bf_error"], b["log_bf_error"])
            for a, b in combinations([t for t in tests if t["log_bf"] is not None], 2)
        ]
        if gaps:
            print(f"{start}-{end}: seeds differ by at most {max(gaps):.1f} standard errors")


if __name__ == "__main__":
    main()
