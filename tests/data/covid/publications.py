"""Made-up counts in the layouts of the publishers and of the weekly table."""

import numpy as np
import pandas as pd

MONDAYS = pd.date_range("2020-01-20", periods=50, freq="7D")
COUNTIES = pd.DataFrame(
    {
        "fips": ["09001", "36001", "36089"],
        "county": ["Fairfield", "Albany", "St. Lawrence"],
        "lat": [41.27, 42.6, 44.5],
        "lon": [-73.39, -73.98, -75.07],
        "population": [900_000, 300_000, 100_000],
    }
)
_rng = np.random.default_rng(0)
CASES, DEATHS = _rng.integers(1, 400, (50, 3)), _rng.integers(-1, 9, (50, 3))
CASES[:8, 2] = [0, 9, 10, 50, 100, 0, 200, -3]
DOSES = np.outer(np.maximum(np.arange(50) - 46, 0), [0, 3000, 2000])


def weekly():
    table = COUNTIES.merge(pd.DataFrame({"week_start": MONDAYS}), how="cross")
    counts = {"new_cases": CASES, "new_deaths": DEATHS, "first_doses_cumulative": DOSES}
    return table.assign(**{name: cells.T.ravel() for name, cells in counts.items()})


def jhu(new, with_population=False):
    """Each week's count arrives on its Sunday."""
    days = pd.date_range("2020-01-22", MONDAYS[-1] + pd.Timedelta(days=9))
    totals = pd.DataFrame(new.cumsum(axis=0), MONDAYS + pd.Timedelta(days=6))
    totals = totals.reindex(days).ffill().fillna(0).astype(int).T
    totals.columns = [f"{day.month}/{day.day}/{day:%y}" for day in days]
    table = COUNTIES.set_axis(["FIPS", "Admin2", "Lat", "Long_", "Population"], axis=1)
    table = pd.concat([table.astype({"FIPS": float}).assign(iso2="US", code3=840), totals], axis=1)
    others = table[:2].assign(FIPS=[90036, np.nan], Admin2=["Unassigned", "Kansas City"])
    return pd.concat([table, others]).drop(columns=[] if with_population else "Population")


def vaccinations():
    rows = [
        (
            county,
            DOSES[week, position] - 6 + day,
            f"{MONDAYS[week] + pd.Timedelta(days=day):%m/%d/%Y}",
        )
        for week in range(47, 50)
        for day in range(7)
        for position, county in ((1, "Albany"), (2, "St Lawrence"))
    ]
    return pd.DataFrame(rows, columns=["County", "First Dose", "Report as of"])


def published():
    return {"cases": jhu(CASES), "deaths": jhu(DEATHS, True), "vaccinations": vaccinations()}
