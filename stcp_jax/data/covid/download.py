"""Fetches the publishers' files once, into a cache."""

import http.client
import os
import tempfile
import urllib.request
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from stcp_jax.data import limits
from stcp_jax.data.errors import InputError, one_line, shown

_JHU = (
    "https://raw.githubusercontent.com/CSSEGISandData/COVID-19/master/"
    "csse_covid_19_data/csse_covid_19_time_series"
)
_TIMEOUT = 30  # seconds without a byte


@dataclass(frozen=True)
class Published:
    name: str
    address: str
    marker: bytes  # in the header, unlike that of an error page


def _jhu_series(what: str) -> Published:
    name = f"time_series_covid19_{what}_US.csv"
    return Published(name, f"{_JHU}/{name}", b"admin2")


FILES = {
    "cases": _jhu_series("confirmed"),
    "deaths": _jhu_series("deaths"),
    "vaccinations": Published(
        "New_York_State_Statewide_COVID-19_Vaccination_Data_by_County.csv",
        "https://health.data.ny.gov/api/views/duk7-xrni/rows.csv?accessType=DOWNLOAD",
        b"first dose",
    ),
}


def default_cache() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "stcp"


def fetch(
    kinds: Sequence[str],
    cache: str | PathLike[str] | None,
    mirror: str | None,
    announce: Callable[[str], object] | None = None,
) -> dict[str, Path]:
    """The cached path of each kind of file. A `mirror` serves them all, under their own names."""
    if mirror is not None and not mirror.startswith(("http://", "https://")):
        raise InputError(f"--mirror is an http or https address, not {shown(mirror)}.")
    folder = default_cache() if cache is None else Path(cache).expanduser()
    paths = {kind: folder / FILES[kind].name for kind in kinds}
    addresses = {
        kind: FILES[kind].address if mirror is None else f"{mirror.rstrip('/')}/{FILES[kind].name}"
        for kind in kinds
    }
    for kind in (kind for kind in kinds if not os.path.isfile(paths[kind])):
        if announce:
            announce(f"Downloading {addresses[kind]}")
        try:
            _download(addresses[kind], paths[kind], FILES[kind].marker)
        except (OSError, ValueError, http.client.HTTPException) as error:
            needed = [f"--{k} from {addresses[k]}" for k in kinds if not os.path.isfile(paths[k])]
            raise InputError(
                one_line(
                    f"Cannot download {FILES[kind].name} ({error}). Get {' and '.join(needed)} ; "
                    f"give them to those flags, or put them in {folder} under their own names."
                )
            ) from error
    return paths


def _download(address: str, path: Path, marker: bytes) -> None:
    """The file appears whole or not at all."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        partial = Path(scratch) / path.name
        with urllib.request.urlopen(address, timeout=_TIMEOUT) as reply, partial.open("wb") as file:
            header = reply.readline(100_000)
            if marker not in header.lower() or header.lstrip().startswith((b"<", b"{")):
                raise ValueError("the reply is not the expected table")
            file.write(header)
            while block := reply.read(1 << 20):
                file.write(block)
                limits.require_bytes(file.tell(), "the reply")
            if file.tell() < int(reply.headers.get("Content-Length", 0)):
                raise ValueError("the reply was cut short")
        partial.replace(path)
