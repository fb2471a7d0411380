"""Writes the tables of Rawat et al. beside this package's results, one Markdown file a part.

Every fit and scored span is kept under OUT/kept, so a stopped run resumes. Delete that folder
after changing the package.
"""

import argparse
import logging
import sys
from functools import partial
from pathlib import Path

from benchmarks.reproduction import changepoints, counties, estimates, readings
from benchmarks.reproduction.study import Study
from stcp_jax.data.covid.recipe import prepare
from stcp_jax.errors import InputError
from stcp_jax.runtime.cache import enable_compilation_cache
from stcp_jax.storage.files import write_atomically

PARTS = {
    "table2-published": partial(changepoints.papers_spans, method="published"),
    "table2-paper-model": partial(changepoints.papers_spans, method="paper model"),
    "table2-full-model": partial(changepoints.papers_spans, method="full model"),
    "search-published": changepoints.published_searches,
    "search-paper-model": partial(changepoints.searches, method="paper model"),
    "search-full-model": partial(changepoints.searches, method="full model"),
    "t0-traces": changepoints.t0_traces,
    "table3": estimates.table3,
    "table3-paper-model": partial(estimates.table3, methods=["paper model"]),
    "readings": readings.readings,
    "fit-paper-model": partial(changepoints.fit_at_three, method="paper model"),
    "fit-full-model": partial(changepoints.fit_at_three, method="full model"),
    "counties-published": counties.published,
    "counties-dates": counties.dates,
    "counties-evidence": counties.by_evidence,
}
_OLDER_NAMES = {f"{part}-default": f"{part}-full-model" for part in ("table2", "search", "fit")}
_OLDER_NAMES["counties-exact"] = "counties-evidence"


def reproduce(parts: list[str], weekly: Path | None, out: Path) -> None:
    data = prepare(weekly=weekly, states=["NY"], announce=partial(print, file=sys.stderr))
    study = Study(data, out)
    if study.panel.levels.shape != (122, 62) or not study.panel.varying.names:
        raise InputError("The study needs New York's 62 counties over 122 weeks, with first doses.")
    enable_compilation_cache()
    for part in parts:
        print(f"Working on {part}", file=sys.stderr)
        written = ""
        for section in PARTS[_OLDER_NAMES.get(part, part)](study):
            print(section, flush=True)
            written += section + "\n"
            write_atomically(out / f"{part}.md", written)


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/reproduce_paper", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument(
        "--weekly", type=Path, help="a weekly table, in place of downloading the publishers' files"
    )
    parser.add_argument("--out", type=Path, default=Path("out/paper"), help="default: %(default)s")
    arguments = parser.parse_args()
    if unknown := [part for part in arguments.parts if part not in PARTS | _OLDER_NAMES]:
        parser.error(f"unknown part {unknown[0]!r}: choose from {', '.join(PARTS)}")
    logging.getLogger("stcp_jax.api.run").setLevel(logging.ERROR)  # the tables mark shortfalls
    try:
        reproduce(arguments.parts or list(PARTS), arguments.weekly, arguments.out)
    except InputError as error:
        parser.exit(2, f"{error}\n")


if __name__ == "__main__":
    main()
