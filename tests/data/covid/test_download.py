import re
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import pytest

from stcp_jax.data.covid import covid_panel, download
from tests.data.covid.publications import published
from tests.data.tables import assert_same, refused


class Publisher(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        self.server.tokens.append(self.headers.get("X-App-Token"))
        named = (k for k, file in download.FILES.items() if self.path.endswith(file.name))
        kind = next(named, "vaccinations")
        if kind == "vaccinations" and self.server.statuses:
            self.send_response(self.server.statuses.pop(0))
            self.send_header("Retry-After", "7")
            return self.end_headers()
        body, fault = self.server.bodies[kind], self.server.faults.get(kind)
        if fault == "silence":
            return
        body = b"<html>Sign in</html>" if fault == "page" else body
        self.send_response(404 if fault == "absent" else 200)
        self.send_header("Content-Length", str(len(body) + (fault == "short")))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture(autouse=True)
def server(monkeypatch, tmp_path):
    """A server on loopback, which stands in for every publisher's address."""
    with HTTPServer(("127.0.0.1", 0), Publisher) as server:
        server.address = f"http://127.0.0.1:{server.server_port}"
        server.bodies = {k: table.to_csv(index=False).encode() for k, table in published().items()}
        server.requests, server.tokens, server.statuses, server.waits = [], [], [], []
        server.faults = {}
        monkeypatch.setattr(download, "time", SimpleNamespace(sleep=server.waits.append))
        monkeypatch.setenv("SOCRATA_APP_TOKEN", "made-up")
        for kind, file in download.FILES.items():
            local = replace(file, address=re.sub("https://[^/]+", server.address, file.address))
            monkeypatch.setitem(download.FILES, kind, local)
        monkeypatch.setenv("no_proxy", "*")
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
        monkeypatch.setattr(download, "user_cache_path", tmp_path.joinpath)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def test_each_file_is_downloaded_once(server):
    assert_same(covid_panel(), covid_panel(**published()))
    covid_panel()
    assert len(server.requests) == 3


def test_files_in_the_former_cache_are_used_unless_a_folder_is_named(server, tmp_path):
    (tmp_path / "stcp").mkdir()
    for kind in ("cases", "deaths"):
        (tmp_path / "stcp" / download.FILES[kind].name).write_bytes(server.bodies[kind])
    assert_same(covid_panel(), covid_panel(**published()))
    assert server.requests == [CURRENT]
    assert len(list((tmp_path / "stcp-jax" / "downloads").iterdir())) == 1
    covid_panel(downloads=tmp_path / "own")
    assert len(server.requests) == 4


def test_a_mirror_and_a_state_that_needs_no_vaccinations(server, tmp_path):
    panel = covid_panel(states=["CT"], mirror=f"{server.address}/copy/", downloads=tmp_path / "own")
    assert panel.sites == ("Fairfield",)
    assert [path[:6] for path in server.requests] == ["/copy/"] * 2
    assert len(list((tmp_path / "own").iterdir())) == 2


@pytest.mark.parametrize("fault", ["absent", "page", "short", "silence"])
def test_a_failure_says_what_to_get_and_caches_nothing_broken(server, tmp_path, fault):
    server.faults["deaths"] = fault
    needed = [f"--{k} from {download.FILES[k].address}" for k in ("deaths", "vaccinations")]
    with refused("Cannot download", *needed):
        covid_panel()
    kept = (tmp_path / "stcp-jax" / "downloads").iterdir()
    assert [path.name for path in kept] == [download.FILES["cases"].name]
    server.faults.clear()
    assert covid_panel().n_times == 50


CURRENT = "/api/v3/views/duk7-xrni/export.csv?accessType=DOWNLOAD"
OLDEST = "/api/views/duk7-xrni/rows.csv?accessType=DOWNLOAD"


@pytest.mark.parametrize(
    ("statuses", "routes", "waits"),
    [
        ([], [CURRENT], []),
        ([429, 202], [CURRENT] * 3, [7, 3]),
        ([403], [CURRENT, OLDEST], []),
        ([503] * 4, [CURRENT] * 3 + [OLDEST] * 2, [7] * 3),
    ],
)
def test_new_york_is_asked_again_and_then_by_the_older_route(server, statuses, routes, waits):
    server.statuses += statuses
    assert_same(covid_panel(), covid_panel(**published()))
    assert (server.requests[2:], server.waits) == (routes, waits)
    assert server.tokens == ["made-up" if path == CURRENT else None for path in server.requests]


def test_a_refusal_by_both_routes_names_the_token(server):
    server.statuses += [403, 410]
    with refused("403", "SOCRATA_APP_TOKEN", CURRENT):
        covid_panel()
