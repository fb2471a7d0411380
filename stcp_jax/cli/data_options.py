"""The flags that say how to read a table, shared by every command that reads one."""

import csv
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

from stcp_jax.cli.flag_groups import flags_under
from stcp_jax.errors import InputError

if TYPE_CHECKING:
    from stcp_jax.data.panel import Panel

_column, _level, _place = map(flags_under, ("Columns", "Levels", "Places"))
_covariate, _form = map(flags_under, ("Covariates", "Form of the file"))
_row = flags_under("Rows")
FILE_HELP = "CSV, TSV (also gzipped), Excel, Parquet, netCDF or Stata; - is standard input."


def split_list(text: str | None) -> list[str]:
    """The items of a,b,c. An item that holds a comma goes in double quotes."""
    items = next(csv.reader([" ".join((text or "").splitlines())], skipinitialspace=True), [])
    return [item.strip() for item in items]


def _split_pairs(text: str) -> list[str]:
    """The pairs of a=1,b=2. The comma of few=0,5 is part of the value."""
    items = split_list(text)
    return items if all("=" in item for item in items) else [text]


@dataclass(frozen=True, kw_only=True)
class BuiltInFlags:
    """The covariates that need no column."""

    trend: Annotated[bool, _covariate("Add a linear trend in time.", None, "--trend")] = False
    season: Annotated[
        list[float] | None,
        _covariate("Add a cycle of this many time steps. Repeatable.", "PERIOD"),
    ] = None
    site_effects: Annotated[
        bool, _covariate("Give each site its own intercept.", None, "--site-effects")
    ] = False


@dataclass(frozen=True, kw_only=True)
class DataFlags(BuiltInFlags):
    file: Annotated[
        str,
        typer.Argument(metavar="FILE", help=FILE_HELP),
    ]
    site: Annotated[str, _column("The sites' names or ids, or STATE,COUNTY.", "COLUMN")] = "site"
    time: Annotated[str, _column("Dates or numbers, or YEAR,WEEK.", "COLUMN")] = "time"
    level: Annotated[str, _column("The ordered levels.", "COLUMN")] = "level"
    where: Annotated[
        list[str] | None,
        _row("Keep the rows with this value; != leaves them out. Repeatable.", "COLUMN=VALUE"),
    ] = None
    start: Annotated[str | None, _row("The first time to keep.", "DATE")] = None
    end: Annotated[str | None, _row("The last time to keep.", "DATE")] = None
    absent: Annotated[str | None, _row("What no row stands for, such as 0.", "VALUE")] = None
    by: Annotated[
        list[str] | None, _row("Treat each group of rows on its own. Repeatable.", "COLUMN")
    ] = None
    levels: Annotated[str | None, _level("The labels, lowest first.", "A,B,C")] = None
    value: Annotated[str | None, _level("Numbers to bin at --cuts.", "COLUMN")] = None
    cuts: Annotated[str | None, _level("A value equal to a cut goes up.", "10,50,100")] = None
    missing: Annotated[
        list[str] | None,
        _level("Codes that mean no data, each CODE or COLUMN=CODE. Repeatable.", "CODES"),
    ] = None
    recode: Annotated[
        list[str] | None,
        _level("What a word stands for, such as suppressed=0. Repeatable.", "WORD=VALUE"),
    ] = None
    lat: Annotated[str, _place("Latitude in degrees.", "COLUMN")] = "lat"
    lon: Annotated[str, _place("Longitude in degrees.", "COLUMN")] = "lon"
    x: Annotated[str | None, _place("Projected x, in place of --lon.", "COLUMN", "--x")] = None
    y: Annotated[str | None, _place("Projected y, in place of --lat.", "COLUMN", "--y")] = None
    sites: Annotated[str | None, _place("A table of the sites' coordinates.", "FILE")] = None
    boundaries: Annotated[
        str | None, _place("GeoJSON polygons, for maps and for centroids.", "FILE")
    ] = None
    site_key: Annotated[
        str | None, _place("What names the sites in --sites or --boundaries.", "NAME")
    ] = None
    no_coordinates: Annotated[
        bool, _place("The sites have no places: all are equally far.", None, "--no-coordinates")
    ] = False
    covariates: Annotated[
        list[str] | None,
        _covariate("One slope for all sites. Repeatable.", "COLUMN", "--covariate"),
    ] = None
    varying: Annotated[
        list[str] | None, _covariate("One slope for each site. Repeatable.", "COLUMN")
    ] = None
    wide: Annotated[bool, _form("Each time, or each site, has a column.", None, "--wide")] = False
    date_format: Annotated[
        str | None,
        _form(
            "day-first, month-first, year-first, excel, number, mmwr, or like %d.%m.%Y.", "FORMAT"
        ),
    ] = None
    year_start: Annotated[
        str | None, _form("Where a season or a financial year begins: 40, April.", "WEEK|MONTH")
    ] = None
    decimal: Annotated[str | None, _form("The decimal mark: . or ,", "MARK")] = None
    encoding: Annotated[str | None, _form("The text's encoding, such as cp1250.", "NAME")] = None
    sheet: Annotated[str | None, _form("A workbook's sheet, or a file in a zip.", "NAME")] = None

    def read(self, *, may_have_one_level: bool = False) -> "Panel | dict[str, Panel | InputError]":
        """The panel, or with `--by` a panel or its error for each group."""
        from stcp_jax.data.options import ReadOptions
        from stcp_jax.data.reading import read_groups, read_whole

        if self.by is None:
            options = ReadOptions(**self.options())
            return read_whole(self.file, options, may_have_one_level=may_have_one_level)
        return read_groups(self.file, self.by, **self.options())

    def options(self) -> dict[str, Any]:
        options = asdict(self)
        del options["file"], options["by"]
        return options | {
            "levels": split_list(self.levels),
            "cuts": split_list(self.cuts),
            "missing": [code for codes in self.missing or () for code in split_list(codes)],
            "recode": [pair for pairs in self.recode or () for pair in _split_pairs(pairs)],
        }
