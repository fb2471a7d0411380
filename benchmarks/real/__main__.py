"""Our findings beside those of other packages, on real panels, with every method at its defaults.

FOLDER holds manifest.json and NAME.csv, which `stcp detect` reads with no flags, for each entry of
its "panels". An entry has a "name", a "kind" ("control" if nothing changed), a "seasonal_period"
or null, and "changes", each with an "index" and a "tolerance".
"""

import argparse
import logging
import sys
from pathlib import Path
from time import perf_counter

import stcp_jax as stcp
from benchmarks.packages import PACKAGES
from benchmarks.real.scores import Answer, read_manifest, tables


def _answers(panel: stcp.Panel, period: float | None, seed: int) -> dict[str, Answer]:
    began = perf_counter()
    result = stcp.detect(panel, seed=seed, final_fit=False, progress=False)
    seconds = perf_counter() - began
    answers = {
        "stcp findings": Answer([finding.index for finding in result.findings], seconds),
        "stcp changepoints": Answer(result.changepoints, seconds),
    }
    for name, package in PACKAGES.items():
        began = perf_counter()
        answers[name] = Answer(package(panel, period), perf_counter() - began)
    return answers


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.real", description=__doc__)
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument("--seed", type=int, default=0, help="of `detect`; default: %(default)s")
    flags = parser.parse_args()
    logging.getLogger("stcp_jax").setLevel(logging.ERROR)
    answers: dict[str, list[Answer]] = {}
    try:
        entries = read_manifest(flags.folder)
        panels = [stcp.read_panel(flags.folder / f"{entry['name']}.csv") for entry in entries]
        for entry, panel in zip(entries, panels, strict=True):
            print(entry["name"], file=sys.stderr, flush=True)
            for name, answer in _answers(panel, entry.get("seasonal_period"), flags.seed).items():
                answers.setdefault(name, []).append(answer)
    except stcp.InputError as error:
        parser.exit(2, f"{error}\n")
    print("\n".join(tables(entries, answers)))


if __name__ == "__main__":
    main()
