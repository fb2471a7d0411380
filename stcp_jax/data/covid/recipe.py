"""Weekly counts to the paper's levels and covariates."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from stcp_jax.data.covid.counts import Counts
from stcp_jax.data.covid.gaps import unreported_weeks
from stcp_jax.data.covid.selection import Study, chosen_weeks, load_counts
from stcp_jax.data.covid.states import POSTAL_CODE
from stcp_jax.data.covid.weekly import weekly_table
from stcp_jax.data.options import as_tuple
from stcp_jax.data.panel import Panel
from stcp_jax.data.parse.bins import bin_values
from stcp_jax.data.reading import read_groups, read_panel
from stcp_jax.errors import InputError, listed, shown

CDC_CUTS = (10, 50, 100)  # new cases a week per 100,000
CDC_LEVELS = ("low", "moderate", "substantial", "high")


@dataclass(frozen=True)
class CovidData:
    """The study's table, and what `read_panel` needs to make panels of it."""

    table: pd.DataFrame
    options: dict[str, Any]
    notes: tuple[str, ...]
    counts: Counts

    def weekly(self) -> pd.DataFrame:
        """The counts behind the table. Earlier weeks are kept, since deaths enter with a lag."""
        last = np.datetime64(self.table["week"].max())
        return weekly_table(self.counts, int((self.counts.weeks <= last).sum()))

    def panel(self) -> Panel:
        return self._finish(read_panel(self.table, **self.options), self._site_names())

    def groups(self, by: str) -> dict[str, Panel | InputError]:
        require_grouping(by)
        names = self._site_names()
        groups = read_groups(self.table, "state" if by == "state" else "fips", **self.options)
        return {
            names.get(key, key): self._finish(group, names) if isinstance(group, Panel) else group
            for key, group in groups.items()
        }

    def _finish(self, panel: Panel, names: dict[str, str]) -> Panel:
        sites = tuple(names[fips] for fips in panel.sites)
        return replace(
            panel, sites=sites, notes=self.notes + panel.notes, value_name="cases per 100,000"
        )

    def _site_names(self) -> dict[str, str]:
        """FIPS codes match boundaries, but results should name the counties."""
        counties = self.table.drop_duplicates("fips")
        names = counties["county"]
        if counties["state"].nunique() > 1:
            names = names + ", " + counties["state"].map(POSTAL_CODE)
        names = names.mask(names.duplicated(keep=False), names + " " + counties["fips"])
        return dict(zip(counties["fips"], names, strict=True))


def require_grouping(by: str, name: str = "`by`") -> None:
    if by not in ("state", "county"):
        raise InputError(f"{name} is state or county, not {shown(by)}.")


def covid_table(**options: Any) -> pd.DataFrame:
    """The study's table, with a row for each county and week. It takes these `options`.

    Args:
        weekly: A table by county and week, in place of the publishers' files.
        cases, deaths: JHU's time series, which are downloaded if no counts are given.
        vaccinations: New York's first doses by county.
        states: Names or postal codes, or "all".
        start, end: A day in the first week, and one in the last.
        unreported, revised: Whether a week with no report, or a negative count, is "zero" or
            "missing".
        downloads, mirror, announce: The folder that keeps downloads, another server to take them
            from, and a function that is told of each.
    """
    return prepare(**options).table


def covid_panel(**options: Any) -> Panel:
    """The paper's panel, with `covariates=("deaths",)` and `varying=("doses",)` by default.

    Takes the `options` of `covid_table`, and `boundaries`, `trend`, `season` and `site_effects`.
    """
    return prepare(**options).panel()


def covid_groups(by: str, **options: Any) -> dict[str, Panel | InputError]:
    """The panel, or its error, `by` "state" or "county". `options` are as in `covid_panel`."""
    return prepare(**options).groups(by)


def prepare(
    *, covariates: Sequence[str] = ("deaths",), varying: Sequence[str] = ("doses",), **options: Any
) -> CovidData:
    study = Study(**{f.name: options.pop(f.name) for f in fields(Study) if f.name in options})
    covariates, varying = as_tuple(covariates), as_tuple(varying)
    wants_doses, notes = "doses" in (*covariates, *varying), list[str]()
    counts = load_counts(study, wants_doses, notes)
    table = _table(counts, study, notes)
    has_doses = ~np.isnan(counts.doses).all(axis=0)
    if not has_doses.all():
        table = table.drop(columns="doses")
        covariates, varying = (
            [n for n in names if n != "doses"] for names in (covariates, varying)
        )
        if wants_doses:
            states = listed(counts.counties["state"][~has_doses].unique(), 3)
            notes.append(
                f"There are no first doses for {states}, so that covariate is left out. "
                "--vaccinations reads New York's."
            )
    elif wants_doses and (lacking := table["doses"].isna() & table["level"].notna()).any():
        raise InputError(
            f"First doses are not known for {_cells(table, lacking)}; choose other weeks with "
            "--start and --end, or give --no-doses."
        )
    reading = {"site": "fips", "time": "week", "value": "rate", "cuts": CDC_CUTS}
    reading |= {"levels": CDC_LEVELS, "covariates": covariates, "varying": varying}
    return CovidData(table, reading | options, tuple(dict.fromkeys(notes)), counts)


def _table(counts: Counts, study: Study, notes: list[str]) -> pd.DataFrame:
    counties, population = counts.counties, counts.counties["population"].to_numpy()
    # The lag and the gaps come from every week, so that they do not depend on the range chosen.
    previous = np.vstack([np.zeros(len(counties)), counts.deaths[:-1]])
    unreported = unreported_weeks(counts.cases, counties["state"].to_numpy())
    keep = chosen_weeks(counts.weeks, study, notes)

    def by_row(cells: np.ndarray) -> np.ndarray:
        return cells[keep].T.ravel()

    table = counties.loc[
        counties.index.repeat(keep.sum()), ["fips", "county", "state", "lat", "lon"]
    ]
    table = table.reset_index(drop=True)
    table.insert(3, "week", np.tile(counts.weeks[keep].astype(str), len(counties)))
    rate = by_row(np.maximum(counts.cases, 0) * 100_000 / population)
    doubts = (
        (unreported, "--unreported", study.unreported, "Cases seem not to have been reported"),
        (counts.cases < 0, "--revised", study.revised, "Cases were revised downwards"),
    )
    for cells, flag, choice, what in doubts:
        if (rows := by_row(cells)).any():
            kept = f"They count as no cases; {flag} missing leaves them out."
            notes.append(
                f"{what} in {_cells(table, rows)}. "
                + (kept if choice == "zero" else "They count as missing.")
            )
            rate[rows] = 0 if choice == "zero" else np.nan
    if (rows := np.isnan(by_row(previous)) & ~np.isnan(rate)).any():
        notes.append(
            f"The deaths of the week before are not known for {_cells(table, rows)}. "
            "They count as missing."
        )
        rate[rows] = np.nan
    return table.assign(
        rate=rate,
        level=pd.Series(bin_values(rate, CDC_CUTS), dtype="Int64").mask(np.isnan(rate)),
        previous_deaths=by_row(previous),
        deaths=np.log1p(np.maximum(by_row(previous), 0)),
        doses=by_row(counts.doses / population),
    )


def _cells(table: pd.DataFrame, rows: Any) -> str:
    first, count = table[rows].iloc[0], int(rows.sum())
    example = f"{shown(first['county'])}, week of {first['week']}"
    return f"{count:,} county-weeks (first {example})" if count > 1 else example
