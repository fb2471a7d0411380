"""Each tutorial runs as it stands, and bears out what its prose concludes."""

import numpy as np
import pytest
from matplotlib import pyplot

from scripts.refresh_docs import TUTORIALS, pictures, run_tutorial


@pytest.fixture
def run(tmp_path, monkeypatch):
    """A function that runs the tutorial of that name, and returns the names that its code made."""
    monkeypatch.chdir(tmp_path)

    def run(name):
        (text,) = (page.read_text() for page in TUTORIALS if page.stem == name)
        fresh, names = run_tutorial(text)
        assert fresh.count("```text") == text.count("```text")
        assert {file.name for file in tmp_path.glob("*.png")} == set(pictures(text))
        return names

    yield run
    pyplot.close("all")


def test_every_tutorial_has_a_test():
    assert [page.stem for page in TUTORIALS] == ["kernel", "policy", "what-changed"]


def test_measles_fell_everywhere_in_the_middle_of_the_1960s(run):
    names = run("what-changed")
    falls = names["falls"]
    for fall in falls.values():
        assert 1964 <= int(fall.last_before) <= 1967 and 2 <= fall.steps_taken <= 6
        assert len(fall.sites) >= 44
    weaker = falls.pop("up to 2002")
    assert min(fall.probability for fall in falls.values()) > max(0.9, weaker.probability)
    assert "regional" not in {finding.kind for finding in names["result"].findings}

    (planted,) = (f for f in names["planted"].findings if f.kind == "regional")
    assert (planted.first_after, planted.direction) == ("1950", "down")
    assert set(planted.sites) == set(names["new_england"].split("|"))


def test_seat_belt_laws_raised_belt_use(run):
    names = run("policy")
    result, study = names["result"], names["study"]
    half = result.effects[1]
    assert len(result.by_site) == 8 and result.parallel_before
    assert (half.share, half.without) == pytest.approx((4 / 5, 1 / 3), abs=0.08)
    assert min(effect.lower for effect in (half, *names["shifted"].effects)) > 0
    assert list(study["lower"] > 0) == list(study["lag"] >= 0)
    assert names["means"]["rise"].idxmax() == "treated"


def test_flagging_random_reports_recovers_the_slope(run):
    names = run("kernel")
    plain, robust, slope = names["plain"], names["robust"], names["TRUE_SLOPE"]
    assert np.quantile(plain["slope"], 0.975) < slope
    assert plain["slope"].mean() / slope == pytest.approx(0.7, abs=0.07)
    for name, truth in (("slope", slope), ("share", names["TRUE_SHARE"])):
        lower, upper = np.quantile(robust[name], [0.025, 0.975])
        assert lower < truth < upper
    assert names["spoiled"][names["suspects"]].mean() > 0.75
