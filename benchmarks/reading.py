"""How the cost of reading grows, from the size of New York's panel to ten times that.

Run: python benchmarks/reading.py. Prints a Markdown table. Linear growth is a ratio of 10 or less.
"""

import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd

from stcp_jax import read_panel

SIZES = {"New York": (62, 122), "10 × sites": (620, 122), "10 × weeks": (62, 1220)}
REPEATS = 3
LONG = {"covariates": ["deaths"], "varying": ["doses"]}


def made_up_table(n_sites: int, n_weeks: int) -> pd.DataFrame:
    """Every covariate value is distinct, which is the reader's worst case."""
    rng, rows = np.random.default_rng(0), n_sites * n_weeks
    return pd.DataFrame(
        {
            "site": np.repeat([f"{i:05d}" for i in range(n_sites)], n_weeks),
            "time": np.tile(pd.date_range("2020-01-20", periods=n_weeks, freq="7D"), n_sites),
            "lat": rng.uniform(40, 45, n_sites).repeat(n_weeks),
            "lon": rng.uniform(-80, -72, n_sites).repeat(n_weeks),
            "level": rng.integers(1, 5, rows),
            "deaths": rng.normal(size=rows),
            "doses": rng.random(rows),
        }
    )


def save_wide(table: pd.DataFrame, path: Path) -> None:
    table.pivot(index=["site", "lat", "lon"], columns="time", values="level").to_csv(path)


FORMS = {
    "CSV": ("a.csv", lambda table, path: table.to_csv(path, index=False), LONG),
    "gzip, semicolons, day-first": (
        "a.csv.gz",
        lambda table, path: table.to_csv(path, sep=";", decimal=",", date_format="%d.%m.%Y"),
        LONG,
    ),
    "wide CSV": ("wide.csv", save_wide, {"wide": True}),
    "Parquet": ("a.parquet", lambda table, path: table.to_parquet(path), LONG),
    "Excel": ("a.xlsx", lambda table, path: table.to_excel(path, index=False), LONG),
}


def cpu_seconds(path: Path, options: dict) -> float:
    start = time.process_time()
    read_panel(path, **options)
    return time.process_time() - start


def peak_megabytes(path: Path, options: dict) -> float:
    tracemalloc.start()
    read_panel(path, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def row(name: str, costs: list[float], unit: str) -> str:
    ratios = " | ".join(f"{cost / costs[0]:.1f} ×" for cost in costs[1:])
    return f"| {name} | {costs[0]:.2g} {unit} | {ratios} |"


def main() -> None:
    print(f"| Form | {' | '.join(SIZES)} |\n|---|---|---|---|")
    tables = [made_up_table(*size) for size in SIZES.values()]
    with tempfile.TemporaryDirectory() as folder:
        for form, (name, save, options) in FORMS.items():
            paths = [Path(folder) / f"{i}{name}" for i in range(len(tables))]
            for table, path in zip(tables, paths, strict=True):
                save(table, path)
            read_panel(paths[0], **options)  # imports are not part of the cost
            repeats = range(1 if form == "Excel" else REPEATS)
            seconds = [min(cpu_seconds(path, options) for _ in repeats) for path in paths]
            print(row(form, seconds, "s"), flush=True)
            if form == "CSV":
                print(row("CSV, peak memory", [peak_megabytes(p, options) for p in paths], "MB"))


if __name__ == "__main__":
    main()
