"""What the page says. Figures are left out here, since the browser's tests draw them."""

import html
import re
from dataclasses import replace

import numpy as np
import pytest

from stcp_jax.model.simulation import Segment, simulate
from stcp_jax.report import blocks
from stcp_jax.report.page import render
from stcp_jax.results.detection import SpanTest
from stcp_jax.results.groups import Groups
from tests.results.examples import (
    example_detection,
    example_fit,
    example_groups,
    peaked_evidence,
)


@pytest.fixture
def words(monkeypatch):
    monkeypatch.setattr(blocks, "_image", lambda *arguments, **options: "data:,")

    def text_of(result):
        body = render(result).partition("<body>")[2].replace("</td>", " ")
        return " ".join(html.unescape(re.sub("<[^>]+>", "", body)).split())

    return text_of


def test_a_detection_opens_with_its_dates_and_warnings(words):
    text = words(example_detection(warnings=("Mind this.",)))
    opening = text.partition("Levels over time")[0]
    assert "The pattern changed after 2020-05-18 and after 2020-11-09" in opening
    assert "Read with care Mind this." in opening
    assert re.findall("Change after|reports at", opening) == ["Change after", "reports at"] * 2
    assert not re.search("probit|latent|posterior|covariance|regime", opening)
    assert "the baseline rose" in text and "the baseline fell" in text
    assert text.count("too short to search") == 2
    assert "stcp detect levels.csv" in text


@pytest.mark.parametrize(
    ("verdict", "height", "headline"),
    [
        ("none", 1, "No clear abrupt change"),
        ("none", 6.5, "The pattern probably changed after 2020-02-03"),
        ("edge", 20, "The pattern changed after 2020-02-03"),
        ("too_short", None, "Too few"),
    ],
)
def test_no_changepoint(words, verdict, height, headline):
    scored = {} if height is None else {"index": 5, "evidence": peaked_evidence(60, {5: height})}
    tests = (SpanTest(start=1, end=60, verdict=verdict, **scored),)
    text = words(example_detection(changes=(), tests=tests, fit=example_fit(changepoints=())))
    assert text.startswith(f"Changepoint report {headline}")
    assert ("Found no changepoint" in text) == (height == 1)
    assert "The fitted model" in text and "Clear differences" not in text


def test_changes_that_were_given_or_forced_are_not_called_findings(words):
    forced = example_detection(settings={"n_changepoints": 2}, fit=None)
    for result in (example_fit(), forced):
        assert words(result).startswith("Changepoint report The model with 2 changes assumed")


def test_a_fit_that_did_not_settle_or_failed_a_check_says_so(words):
    fit = example_fit()
    counts = fit.check_counts | {"replicates": np.array(1000), "as_high": np.array([0, *[500] * 4])}
    text = words(replace(fit, converged=False, check_counts=counts))
    assert "did not fully settle" in text.partition("Levels over time")[0]
    assert "Not fully" in text and "Not in every way" in text and "Try --trend." in text


def test_checks_that_could_not_have_failed_are_not_called_passed(words):
    text = words(example_fit())
    assert "too short to tell" in text and "passed" not in text


def test_a_left_out_covariate_has_no_difference(words):
    fit = example_fit()
    fit.present["beta"][0] = False
    assert "Effect of x1 – 0.50 left out" in words(fit)


def test_groups_list_those_that_finished_and_those_that_failed(words):
    text = words(example_groups())
    assert "The pattern changed in 3 of 3 groups" in text
    assert "site4 Every observed level is 2." in text
    assert "site1 No data." in words(Groups(results={}, failures={"site1": "No data."}))


def test_a_run_without_covariates_never_speaks_of_them(words):
    text = words(example_detection(simulate([Segment(60)], n_sites=3)))
    text = text.rpartition("Repeating the run")[0]  # which lists every setting by its name
    assert "What changed" in text and not re.search("covariate|slope|coefficient", text, re.I)


def test_the_same_result_gives_the_same_page_in_any_style():
    import matplotlib

    groups = example_groups()
    with matplotlib.rc_context({"axes.facecolor": "black"}):
        settings = dict(matplotlib.rcParams)
        dark = render(groups)
        assert dict(matplotlib.rcParams) == settings
    assert dark == render(groups)
