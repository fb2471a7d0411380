"""`stcp predict`."""

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from stcp_jax.cli import terminal
from stcp_jax.cli.report import ResultDirectory
from stcp_jax.errors import InputError

if TYPE_CHECKING:
    from stcp_jax.results.fit import Fit


def _of_cells(text: str, name: str, metavar: str = "COLUMN") -> Any:
    return typer.Option(name, help=text, metavar=metavar, rich_help_panel="Reading --cells")


def _load_fit(directory: str) -> "Fit":
    from stcp_jax.results.detection import Detection
    from stcp_jax.results.fit import Fit
    from stcp_jax.results.groups import Groups
    from stcp_jax.storage.layout import GROUPS, load

    result = load(directory)
    if isinstance(result, Groups):
        raise InputError(
            f"{directory} holds a run with --by. Name a folder in {Path(directory, GROUPS)}."
        )
    fit = result.fit if isinstance(result, Detection) else result
    if not isinstance(fit, Fit):
        raise InputError(f"{directory} has no fitted model to predict from. Run stcp fit first.")
    return fit


def _require_writable(path: Path, overwrite: bool) -> None:
    if path.is_dir():
        raise InputError(f"--out names the file to write, and {path} is a directory.")
    if path.exists() and not (overwrite and path.is_file()):
        raise InputError(f"{path} exists. Choose another --out, or replace it with --overwrite.")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise InputError(f"Cannot write {path}: {folder} is not a writable directory.")


def predict(
    directory: ResultDirectory,
    ahead: Annotated[int, typer.Option(metavar="N", help="Predict the next N time steps.")] = 0,
    cells: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Sites, old or new, with any times and covariates."),
    ] = None,
    carry_forward: Annotated[
        bool,
        typer.Option("--carry-forward", help="Fill unknown covariates with a site's last value."),
    ] = False,
    out: Annotated[
        str | None, typer.Option(metavar="FILE", help="The CSV to write, else standard output.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace --out.")] = False,
    draws: Annotated[int, typer.Option(metavar="N", help="Posterior draws to average.")] = 120,
    seed: Annotated[int, typer.Option(metavar="N", help="The random seed.")] = 0,
    quiet: Annotated[bool, typer.Option("--quiet", help="Show no progress.")] = False,
    site: Annotated[str | None, _of_cells("The sites, if not in site.", "--site")] = None,
    time: Annotated[str | None, _of_cells("The times, if not in time.", "--time")] = None,
    lat: Annotated[str | None, _of_cells("Latitude of new sites.", "--lat")] = None,
    lon: Annotated[str | None, _of_cells("Longitude of new sites.", "--lon")] = None,
    x: Annotated[str | None, _of_cells("Projected x of new sites.", "--x")] = None,
    y: Annotated[str | None, _of_cells("Projected y of new sites.", "--y")] = None,
    date_format: Annotated[
        str | None, _of_cells("As in detect.", "--date-format", "FORMAT")
    ] = None,
    decimal: Annotated[str | None, _of_cells("As in detect.", "--decimal", "MARK")] = None,
) -> None:
    """Give level probabilities for missing cells, new sites or coming time points."""
    from stcp_jax.cli.analyse import use_cache
    from stcp_jax.runtime.progress import show_progress
    from stcp_jax.storage.files import csv_text, write_table

    fit = _load_fit(directory)
    path = None if out in (None, "-") else Path(str(out)).expanduser()
    if path is not None:
        _require_writable(path, overwrite)
    columns = {"site": site, "time": time, "lat": lat, "lon": lon, "x": x, "y": y}
    columns |= {"date_format": date_format, "decimal": decimal}
    use_cache(None)
    with show_progress(not quiet) as progress, progress.task("Predicting") as update:
        table = fit.predict(
            cells,
            ahead=ahead,
            carry_forward=carry_forward,
            draws=draws,
            seed=seed,
            progress=lambda fraction: update(fraction, "drawing the fields"),
            **columns,
        ).round(5)
    if path is None:
        sys.stdout.write(
            "".join(f"{terminal.printable(row)}\n" for row in csv_text(table).split("\r\n")[:-1])
        )
    else:
        write_table(path, table)
        terminal.say(f"Wrote {len(table):,} predictions to {path}.")
