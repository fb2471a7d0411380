"""Fetches the publishers' files once, into a cache."""

import http.client
import os
import re
import tempfile
import time
import urllib.error
import urllib.request
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from platformdirs import user_cache_path

from stcp_jax.data import limits
from stcp_jax.errors import InputError, one_line, shown

_JHU = (
    "https://raw.githubusercontent.com/CSSEGISandData/COVID-19/master/"
    "csse_covid_19_data/csse_covid_19_time_series"
)
_TIMEOUT = 30  # seconds without a byte
_WAITS = (1.0, 3.0)  # seconds before each further try
_LONGEST_WAIT = 30  # that a server may ask for
_BUSY = (202, 408, 429, 500, 502, 503, 504)
_SOCRATA_EXPORT = re.compile(r"/api/v3/views/([\w-]+)/export\.csv")
_FAILURES = (OSError, ValueError, http.client.HTTPException)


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
        "https://health.data.ny.gov/api/v3/views/duk7-xrni/export.csv?accessType=DOWNLOAD",
        b"first dose",
    ),
}


def _former_cache() -> Path:
    """Where earlier releases kept downloads. Publishers revise counts, so these are still used."""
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
    if cache is None:
        places = [user_cache_path("stcp-jax") / "downloads", _former_cache()]
    else:
        places = [Path(cache).expanduser()]
    paths = {kind: _kept(FILES[kind].name, places) for kind in kinds}
    addresses = {
        kind: FILES[kind].address if mirror is None else f"{mirror.rstrip('/')}/{FILES[kind].name}"
        for kind in kinds
    }
    for kind in (kind for kind in kinds if not os.path.isfile(paths[kind])):
        if announce:
            announce(f"Downloading {addresses[kind]}")
        try:
            _download_by_any_route(addresses[kind], paths[kind], FILES[kind].marker)
        except _FAILURES as error:
            needed = [f"--{k} from {addresses[k]}" for k in kinds if not os.path.isfile(paths[k])]
            raise InputError(
                one_line(
                    f"Cannot download {FILES[kind].name} ({error}). Get {' and '.join(needed)} ; "
                    f"give them under those names, or put them in {places[0]} under their own "
                    "names."
                )
            ) from error
    return paths


def _kept(name: str, places: Sequence[Path]) -> Path:
    """In the first of the `places` that has the file, or else in the first of all."""
    paths = [place / name for place in places]
    return next(filter(os.path.isfile, paths), paths[0])


def _download_by_any_route(address: str, path: Path, marker: bytes) -> None:
    """Socrata's current API may ask for a token. Its first is deprecated, and asks for none."""
    try:
        _download_patiently(address, path, marker)
    except _FAILURES as error:
        older = _SOCRATA_EXPORT.sub(r"/api/views/\1/rows.csv", address)
        if older == address:
            raise
        try:
            _download_patiently(older, path, marker)
        except _FAILURES:
            if getattr(error, "code", None) in (401, 403):
                raise ValueError(f"{error}; it may need a token in $SOCRATA_APP_TOKEN") from error
            raise error from None


def _download_patiently(address: str, path: Path, marker: bytes) -> None:
    """Tries again after a failure that may pass."""
    for wait in _WAITS:
        try:
            return _download(address, path, marker)
        except urllib.error.HTTPError as error:
            error.close()
            if error.code not in _BUSY:
                raise
            asked = error.headers.get("Retry-After", "")
            time.sleep(min(int(asked), _LONGEST_WAIT) if asked.isdecimal() else wait)
        except (urllib.error.URLError, ConnectionError, TimeoutError, http.client.HTTPException):
            time.sleep(wait)
    return _download(address, path, marker)


def _download(address: str, path: Path, marker: bytes) -> None:
    """The file appears whole or not at all."""
    request = urllib.request.Request(address)
    if _SOCRATA_EXPORT.search(address) and (
        token := os.environ.get("SOCRATA_APP_TOKEN", "").strip()
    ):
        request.add_unredirected_header("X-App-Token", token)
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        partial = Path(scratch) / path.name
        with urllib.request.urlopen(request, timeout=_TIMEOUT) as reply, partial.open("wb") as file:
            if reply.status in _BUSY:
                raise ConnectionError("the server is still preparing the file")
            header = reply.readline(100_000)
            if marker not in header.lower().replace(b"_", b" ") or header.lstrip().startswith(
                (b"<", b"{")
            ):
                raise ValueError("the reply is not the expected table")
            file.write(header)
            while block := reply.read(1 << 20):
                file.write(block)
                limits.require_bytes(file.tell(), "the reply")
            if file.tell() < int(reply.headers.get("Content-Length", 0)):
                raise ConnectionError("the reply was cut short")
        partial.replace(path)
