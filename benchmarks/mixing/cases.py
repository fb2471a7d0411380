"""The fits that are timed."""

import json
from pathlib import Path
from typing import Any, NamedTuple

_COUNTRYS_CHANGE = 54
# The country's table has no doses, so the deaths are what varies.
_FIXED = {"states": ["all"], "varying": []}
_VARYING = {"states": ["all"], "covariates": [], "varying": ["deaths"]}


class Case(NamedTuple):
    table: str
    dates: list[int]
    seconds: float  # of sampling
    recipe: dict[str, Any] | None = None  # for `covid_panel`, if the table is of weekly counts
    sites: int | None = None  # in an even subsample
    chains: int = 3
    exact: bool | None = None
    has_baseline: bool = True


def real_panels(folder: Path) -> dict[str, Case]:
    return {
        entry["name"]: Case(
            str(folder.resolve() / f"{entry['name']}.csv"),
            [change["index"] for change in entry["changes"]],
            40,
        )
        for entry in json.loads((folder / "manifest.json").read_bytes())["panels"]
    }


def new_york(weekly: Path) -> dict[str, Case]:
    return {"new_york": Case(str(weekly.resolve()), [36, 57, 96], 60, {})}


def counties(weekly: Path) -> dict[str, Case]:
    """One chain each, since warm-up is long here."""
    fixed = Case(str(weekly.resolve()), [_COUNTRYS_CHANGE], 150, _FIXED, chains=1)
    varying = fixed._replace(recipe=_VARYING, seconds=60, has_baseline=False)
    return {
        "counties_250": fixed._replace(sites=250),
        "country": fixed,
        "country_varying": varying,
        "counties_250_varying": varying._replace(sites=250, seconds=100),
        "counties_250_varying_one_basis": varying._replace(sites=250, exact=False, seconds=100),
    }
