"""Which files, states and weeks a study uses."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date
from os import PathLike
from typing import Any

import numpy as np

from stcp_jax.data.covid.counts import WEEK, Counts
from stcp_jax.data.covid.download import fetch
from stcp_jax.data.covid.publishers import read_series, with_vaccinations
from stcp_jax.data.covid.states import NEW_YORK, state_name
from stcp_jax.data.covid.weekly import read_weekly
from stcp_jax.data.options import as_tuple
from stcp_jax.errors import InputError, listed, shown

PAPER_END = np.datetime64("2022-05-22")


@dataclass(frozen=True, kw_only=True)
class Study:
    """The options that `covid_table` explains."""

    weekly: Any = None
    cases: Any = None
    deaths: Any = None
    vaccinations: Any = None
    states: Sequence[str] = ()
    start: str | date | None = None
    end: str | date | None = None
    unreported: str = "zero"
    revised: str = "zero"
    downloads: str | PathLike[str] | None = None
    mirror: str | None = None
    announce: Callable[[str], object] | None = None

    def __post_init__(self) -> None:
        for flag, choice in (("--unreported", self.unreported), ("--revised", self.revised)):
            if choice not in ("zero", "missing"):
                raise InputError(f"{flag} is zero or missing, not {shown(choice)}.")
        if self.weekly is not None and (self.cases is not None or self.deaths is not None):
            raise InputError("Give a weekly table, or --cases and --deaths, not both.")
        if (self.cases is None) != (self.deaths is None):
            raise InputError("Give both --cases and --deaths, or neither to download them.")
        states = ["all" if s.casefold() == "all" else state_name(s) for s in as_tuple(self.states)]
        object.__setattr__(self, "states", tuple(states))
        first, last = _day(self.start, "--start"), _day(self.end, "--end")
        if first is not None and last is not None and first > last:
            raise InputError(f"--start {first} is after --end {last}.")


def _day(given: str | date | None, flag: str) -> np.datetime64 | None:
    if given is None:
        return None
    try:
        day = given if isinstance(given, date) else date.fromisoformat(given)
    except (ValueError, TypeError) as error:
        raise InputError(f"{flag} is a date such as 2021-03-01, not {shown(given)}.") from error
    return np.datetime64(day, "D")


def load_counts(study: Study, wants_doses: bool, notes: list[str]) -> Counts:
    """Every week of the chosen states."""
    vaccinations = study.vaccinations
    if study.weekly is not None:
        counts = read_weekly(study.weekly, notes)
    elif study.cases is not None:
        counts = read_series(study.cases, study.deaths, notes)
    else:
        kinds = ["cases", "deaths"]
        if wants_doses and vaccinations is None and set(study.states) <= {NEW_YORK}:
            kinds.append("vaccinations")
        paths = fetch(kinds, study.downloads, study.mirror, study.announce)
        counts = read_series(paths["cases"], paths["deaths"], notes)
        vaccinations = paths.get("vaccinations", vaccinations)
    counts = _reporting(_of_states(counts, study, notes), notes)
    return counts if vaccinations is None else with_vaccinations(counts, vaccinations, notes)


def _of_states(counts: Counts, study: Study, notes: list[str]) -> Counts:
    states, held = study.states, sorted(set(counts.counties["state"]))
    if not states and study.weekly is None and NEW_YORK in held and len(held) > 1:
        notes.append("New York was chosen, as in the paper; choose others with --state.")
        states = (NEW_YORK,)
    if not states or "all" in states:
        return counts
    if absent := [state for state in states if state not in held]:
        raise InputError(f"The data have no county in {listed(absent)}, only in {listed(held)}.")
    return counts.of_counties(counts.counties["state"].isin(states).to_numpy())


def _reporting(counts: Counts, notes: list[str]) -> Counts:
    counties = counts.counties
    # JHU lists some counties, as in Utah, with zeros throughout, and counts them elsewhere.
    silent = ~np.nan_to_num(counts.cases).any(axis=0) & (
        counts.weeks[-1] - counts.weeks[0] > 52 * WEEK
    )
    unplaced = ~(counties["population"] > 0) | ~(
        counties[["lat", "lon"]].abs().sum(axis=1, skipna=False) > 0
    )
    unusable = silent | unplaced.to_numpy()
    if unusable.all():
        raise InputError("No county has a population, a location and any case.")
    if unusable.any():
        notes.append(
            "Counties with no population, no location, or no case in over a year of data were "
            f"left out: {listed(counties['county'][unusable])}."
        )
    return counts.of_counties(~unusable)


def chosen_weeks(weeks: np.ndarray, study: Study, notes: list[str]) -> np.ndarray:
    """A mask of the weeks that hold any day from the start to the end."""
    first, last = _day(study.start, "--start"), _day(study.end, "--end")
    follows_paper = study.weekly is None and first is None and last is None
    if follows_paper and weeks[0] < PAPER_END < weeks[-1]:
        notes.append(f"The weeks end on {PAPER_END}, as in the paper; choose others with --end.")
        last = PAPER_END
    first, last = weeks[0] if first is None else first, weeks[-1] if last is None else last
    keep = (weeks + WEEK > first) & (weeks <= last)
    covered = f"The data cover {weeks[0]} to {weeks[-1] + 6}"
    if keep.sum() < 2:
        raise InputError(f"{covered}, which leaves fewer than two weeks from --start to --end.")
    if first < weeks[0] or last >= weeks[-1] + WEEK:
        notes.append(f"{covered} only.")
    return keep
