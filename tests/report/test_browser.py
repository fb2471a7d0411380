"""The page as headless Chromium shows it."""

import io
import os
import shutil
from dataclasses import replace

import matplotlib.image
import pytest

from stcp_jax.results.groups import Groups
from stcp_jax.storage.directory import write_report
from tests.report.examples import (
    COVARIATE,
    SITES,
    VARYING,
    awkward_panel,
    example_watch,
    image_texts,
    with_outlines,
)
from tests.results.examples import example_detection

QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
WARNING = "<script>console.error('ran')</script> <img src=missing.png>"


@pytest.fixture(scope="module")
def browser():
    found = map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])
    program = next(filter(None, found), None)
    if program is None:
        pytest.skip("Chromium is not on PATH; scripts/install_chromium installs it where it can")
    api = pytest.importorskip("playwright.sync_api", reason="the dev extra brings Playwright")
    # Chromium's sandbox does not start as root.
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=program, args=QUIET, chromium_sandbox=not is_root
        )


@pytest.fixture(scope="module")
def reports(browser, tmp_path_factory):
    panel = with_outlines(awkward_panel())
    detection = example_detection(panel, warnings=(WARNING,))
    for _ in range(6):  # enough replicates for the page to show the checks
        detection.fit.checks.update(detection.fit.last_values)
    parts = {site: example_detection(panel.select([i])) for i, site in enumerate(SITES[:2])}
    groups = Groups(results=parts, failures={SITES[2]: "No data."}, warnings=(WARNING,))
    results = {"detection": detection, "groups": replace(groups, command="stcp '<script>'")}
    results["watch"] = example_watch(panel, warnings=(WARNING,))
    return {name: write_report(r, tmp_path_factory.mktemp(name)) for name, r in results.items()}


@pytest.mark.parametrize("width", [1100, 360])
@pytest.mark.parametrize(("kind", "figures"), [("detection", 25), ("groups", 4), ("watch", 3)])
def test_the_page_is_whole_and_silent(browser, reports, kind, figures, width):
    page = browser.new_page(viewport={"width": width, "height": 800})
    complaints, requests = [], []
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", complaints.append)
    page.on("request", lambda request: requests.append(request.url))
    page.goto(reports[kind].as_uri())
    page.evaluate("document.querySelectorAll('details').forEach(box => box.open = true)")

    assert complaints == []
    assert [url for url in requests if not url.startswith("data:")] == [reports[kind].as_uri()]
    assert page.evaluate("document.scripts.length") == 0
    assert WARNING in page.inner_text("header")
    assert page.evaluate("document.documentElement.scrollWidth") <= width

    boxes = page.evaluate(
        "[...document.images].map(i => [i.naturalWidth, i.getBoundingClientRect().toJSON()])"
    )
    pixels = matplotlib.image.imread(io.BytesIO(page.screenshot(full_page=True)))[..., :3]
    assert len(boxes) == figures
    for natural_width, box in boxes:
        shown = pixels[int(box["top"]) : int(box["bottom"]), int(box["left"]) : int(box["right"])]
        is_coloured = shown.max(axis=-1) - shown.min(axis=-1) > 0.1
        assert natural_width > 0 and is_coloured.sum() > 30
    page.close()


def test_names_are_shown_as_typed(browser, reports):
    page = browser.new_page()
    page.goto(reports["detection"].as_uri())
    assert f"Effect of {COVARIATE}" in page.inner_text("main")
    expected = {*SITES[:-1], r"bell\x07", "<b>", "$a^$", "_high", COVARIATE, VARYING}
    assert expected <= image_texts(page.content())

    page.goto(reports["groups"].as_uri())
    assert all(site in page.inner_text("main") for site in SITES[:3])
    assert page.inner_text("pre") == "stcp '<script>'"
    assert set(SITES[:2]) <= image_texts(page.content())
