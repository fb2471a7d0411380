"""What a user can say about a table."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from os import PathLike
from typing import Any, NamedTuple

from stcp_jax.data.table import Header, as_written, text_of
from stcp_jax.errors import InputError, listed, shown

DATE_FORMATS = ("day-first", "month-first", "year-first", "excel", "number", "mmwr")


class Condition(NamedTuple):
    column: str
    is_equal: bool
    value: str


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The keywords of `read_panel`, which explains them, checked and in one form."""

    site: Header = "site"
    time: Header = "time"
    level: str = "level"
    lat: str = "lat"
    lon: str = "lon"
    x: str | None = None
    y: str | None = None
    covariates: Sequence[str] = ()
    varying: Sequence[str] = ()
    levels: Sequence[Any] = ()
    value: str | None = None
    cuts: Sequence[float] = ()
    missing: Sequence[Any] = ()
    recode: Mapping[Any, Any] | Sequence[str] = ()
    sites: Any = None
    boundaries: str | PathLike[str] | dict[str, Any] | None = None
    site_key: Header | None = None
    wide: bool = False
    date_format: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    trend: bool = False
    season: Sequence[float] | float = ()
    site_effects: bool = False
    where: Mapping[str, Any] | Sequence[str] = ()
    start: Any = None
    end: Any = None
    absent: Any = None
    no_coordinates: bool = False
    year_start: int | str | None = None

    def __post_init__(self) -> None:
        for name in ("covariates", "varying", "levels", "missing"):
            object.__setattr__(self, name, as_tuple(getattr(self, name)))
        for name in ("site", "time", "site_key", "level", "value", "lat", "lon", "x", "y"):
            object.__setattr__(self, name, _as_header(getattr(self, name), name))
        object.__setattr__(self, "recode", _as_mapping(self.recode))
        object.__setattr__(self, "where", _as_conditions(self.where))
        for name in ("cuts", "season"):
            object.__setattr__(self, name, _as_numbers(getattr(self, name), f"--{name}"))
        if any(low >= high for low, high in pairwise(self.cuts)):
            raise InputError(f"--cuts must increase, and {listed(self.cuts)} do not.")
        if self.value is not None and not self.cuts:
            raise InputError("--value needs --cuts, such as --cuts 10,50,100.")
        if self.value is not None and self.level != "level":
            raise InputError("Give --level or --value, not both.")
        if self.cuts and self.levels and len(self.levels) != len(self.cuts) + 1:
            raise InputError(
                f"--cuts makes {len(self.cuts) + 1} levels, but --levels names {len(self.levels)}."
            )
        if (self.x is None) != (self.y is None):
            raise InputError("Projected coordinates need both --x and --y.")
        if self.x is not None and (self.lat, self.lon) != ("lat", "lon"):
            raise InputError("Give --lat and --lon, or --x and --y, not both.")
        if self.no_coordinates and (self.axes != ("lat", "lon") or self.boundaries is not None):
            raise InputError("Give --no-coordinates, or the sites' places, not both.")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal is '.' or ',', not {shown(self.decimal)}.")
        if self.date_format not in (None, *DATE_FORMATS) and "%" not in str(self.date_format):
            raise InputError(
                f"--date-format is one of {', '.join(DATE_FORMATS)}, or a pattern such as "
                f"%d.%m.%Y, not {shown(self.date_format)}."
            )
        if any(period <= 2 for period in self.periods):
            raise InputError(
                "--season is a period in time steps, above 2: a year of weeks is 52.18."
            )

    @property
    def periods(self) -> tuple[float, ...]:
        return tuple(dict.fromkeys(as_tuple(self.season)))

    @property
    def conditions(self) -> tuple[Condition, ...]:
        return as_tuple(self.where)

    @property
    def response(self) -> str:
        """The column that the levels come from."""
        return self.level if self.value is None else self.value

    @property
    def axes(self) -> tuple[str, str]:
        """The columns of the two coordinates."""
        return (self.lat, self.lon) if self.x is None or self.y is None else (self.x, self.y)


def as_tuple(given: Any) -> tuple[Any, ...]:
    if given is None:
        return ()
    return tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)


def _as_header(given: Any, name: str) -> Any:
    if given is None:
        return None
    parts = as_tuple(given)
    if not parts or (len(parts) > 1 and name not in ("site", "time", "site_key")):
        raise InputError(f"--{name.replace('_', '-')} names a column, not {shown(given)}.")
    return parts if len(parts) > 1 else parts[0]


def _as_mapping(given: Any) -> dict[Any, Any]:
    if isinstance(given, Mapping):
        return dict(given)
    mapping: dict[str, str] = {}
    for item in map(text_of, as_tuple(given)):
        pair = re.fullmatch(r"(.*?)(?<![<>])=(.*)", item)  # the word may be <=5
        if pair is None:
            raise InputError(f"--recode takes WORD=VALUE, such as suppressed=0, not {shown(item)}.")
        word, value = pair[1].strip(), pair[2].strip()
        if mapping.setdefault(word, value) != value:
            raise InputError(f"--recode gives {shown(word)} two values.")
    return mapping


def _as_conditions(given: Any) -> tuple[Condition, ...]:
    if isinstance(given, Mapping):
        if empty := [name for name, values in given.items() if not as_tuple(values)]:
            raise InputError(f"--where gives no value for {listed(empty)}.")
        pairs = ((name, value) for name, values in given.items() for value in as_tuple(values))
        return tuple(Condition(str(name), True, text_of(value)) for name, value in pairs)
    conditions = []
    for item in as_tuple(given):
        if not isinstance(item, Condition):
            match = re.fullmatch(r"([^=]*?[^<>!= ]) ?(!=|==?) ?(.*)", text_of(item))
            if match is None:
                raise InputError(
                    f"--where takes COLUMN=VALUE or COLUMN!=VALUE, not {shown(item)}; --start and "
                    "--end choose times."
                )
            item = Condition(match[1], match[2] != "!=", match[3])
        conditions.append(item)
    return tuple(conditions)


def _as_numbers(given: Any, flag: str) -> tuple[float, ...]:
    numbers = []
    for item in as_tuple(given):
        try:
            numbers.append(float(as_written(item)))
        except (TypeError, ValueError):
            numbers.append(math.nan)
        if not math.isfinite(numbers[-1]):
            raise InputError(f"{flag} takes finite numbers, not {shown(item)}.")
    return tuple(numbers)
