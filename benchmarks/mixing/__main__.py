"""The sampler's worst-parameter ESS a CPU-second beside that of an earlier commit.

    taskset -c 0 python -m benchmarks.mixing --panels FOLDER [--weekly ny_weekly.csv] [--out DIR]

Each panel of FOLDER/manifest.json is fitted at its known dates, and New York at 36, 57 and 96, with
three chains and the default model. Each result is added to DIR/journal.jsonl as it comes, and what
is there is not measured again. The draws are kept in DIR/SIDE/PANEL/draws.npz.
"""

import argparse
import json
import sys
from pathlib import Path

import numpy as np

from benchmarks import journal
from benchmarks.journal import Record
from benchmarks.mixing.efficiency import LEAST_ESS, shown_ess, worst
from benchmarks.reproduction.markdown import table
from benchmarks.search.__main__ import CHECKOUT, install
from benchmarks.search.runs import run_process

_SCRIPT = Path(__file__).with_name("timed_fit.py")
_SIDES = ("checkout", "baseline")
_NEW_YORK = "new_york"


def measure(package: Path, path: Path, dates: list[int], seconds: float, folder: Path) -> Record:
    folder.mkdir(parents=True, exist_ok=True)
    arguments = [_SCRIPT, path.resolve(), seconds, *dates]
    run_process(package, ["-P", *map(str, arguments)], str(folder))
    draws = np.load(folder / "draws.npz")
    return worst(draws) | {"seconds": draws["seconds"].tolist()}


def report(records: list[Record]) -> str:
    rates = {(r["case"], r["side"]): r["ess"] / r["seconds"][2] for r in records}
    ratios = {
        case: rates[case, "checkout"] / rate
        for (case, side), rate in rates.items()
        if side == "baseline" and (case, "checkout") in rates
    }
    header = ["Panel", "Side", "Compiling and starts", "Warm-up", "Sampling", "Draws a chain"]
    header += ["R-hat", "ESS", "ESS a second", "Ratio"]
    rows = [
        [
            r["case"],
            r["side"],
            *(f"{seconds:.0f} s" for seconds in r["seconds"]),
            r["draws"],
            f"{r['rhat']:.2f}",
            shown_ess(r),
            f"{rates[r['case'], r['side']]:.2f}",
            f"{ratios[r['case']]:.1f}" if r["side"] == "checkout" and r["case"] in ratios else "",
        ]
        for r in sorted(records, key=lambda r: (r["case"], r["side"]))
    ]
    text = table("The worst parameter, in CPU time", header, rows)
    text += f"\n† Below {LEAST_ESS} this is no estimate, and the true rate may be far lower.\n"
    if of_panels := [ratio for case, ratio in ratios.items() if case != _NEW_YORK]:
        text += f"The median ratio over {len(of_panels)} panels is {np.median(of_panels):.1f}.\n"
    return text


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.mixing", description=__doc__)
    parser.add_argument("--panels", type=Path, required=True, help="as for benchmarks.real")
    parser.add_argument("--weekly", type=Path, help="New York's weekly table")
    parser.add_argument("--seconds", type=float, default=120, help="of sampling; default: 120")
    parser.add_argument("--baseline", default="ef42ba7")
    parser.add_argument("--only", nargs="+", help="these panels")
    parser.add_argument("--sides", nargs="+", choices=_SIDES, default=_SIDES)
    parser.add_argument("--out", type=Path, default=Path("out/mixing"))
    flags = parser.parse_args()

    cases = {
        entry["name"]: (
            flags.panels / f"{entry['name']}.csv",
            [change["index"] for change in entry["changes"]],
        )
        for entry in json.loads((flags.panels / "manifest.json").read_bytes())["panels"]
    }
    if flags.weekly:
        cases[_NEW_YORK] = flags.weekly, [36, 57, 96]
    baseline = install(flags.baseline, flags.out / flags.baseline)
    path = flags.out / "journal.jsonl"
    done = {(record["case"], record["side"]) for record in journal.read(path)}
    for case in flags.only or cases:
        for side in flags.sides:
            if (case, side) not in done:
                print(case, side, file=sys.stderr, flush=True)
                package = CHECKOUT if side == "checkout" else baseline
                found = measure(package, *cases[case], flags.seconds, flags.out / side / case)
                journal.append(path, {"case": case, "side": side, **found})
    print(report(journal.read(path)))


if __name__ == "__main__":
    main()
