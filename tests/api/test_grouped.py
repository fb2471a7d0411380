import pandas as pd
import pytest

import stcp_jax as stcp
from tests.api import fakes
from tests.results.examples import assert_same, example_panel

pytestmark = pytest.mark.usefixtures("kernels")


class Uneven(fakes.Chains):
    def spoil(self, chunk):
        if self.panel.sites == ("site2",):
            raise ZeroDivisionError("unforeseen")
        if self.panel.sites == ("site3",):
            chunk["intercept"][0] += 1


def test_groups_that_fail_or_do_not_converge_do_not_stop_the_rest(panel, kernels, tmp_path):
    kernels(chains=Uneven)
    panels = {"../a": panel.select([0]), "b": panel.select([1]), "c": panel.select([2])}
    panels |= {"short": panel.span(1, 15), "flat": stcp.InputError("One level.")}
    groups = stcp.fit(panels, [20], max_draws=200, out=tmp_path / "out")
    assert groups.failures["b"] == "ZeroDivisionError: unforeseen"
    assert_same(groups.results["../a"], stcp.fit(panels["../a"], [20], max_draws=200))
    assert_same(stcp.load(tmp_path / "out"), groups)
    table = pd.read_csv(tmp_path / "out" / "groups.csv", index_col="group")
    assert table["status"].to_dict() == {
        "../a": "finished",
        "c": "not_converged",
        **dict.fromkeys(["b", "short", "flat"], "failed"),
    }
    assert stcp.load(tmp_path / "out" / table.loc["c", "directory"]).panel.sites == ("site3",)
    assert "Group flat: No result. One level." in groups.warnings
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


def test_it_is_an_error_when_every_group_fails():
    with pytest.raises(stcp.InputError, match=r"Every group failed.*One level"):
        stcp.detect({"a": stcp.InputError("One level.")})


def test_finished_groups_are_not_run_again(kernels, tmp_path):
    panel, started = example_panel(missing=0), []

    def weigh(span, *arguments):
        started.append(span.sites[0])
        if len(started) == 6:
            raise KeyboardInterrupt
        return fakes.weigh(span, *arguments)

    panels = {site: panel.select([i]) for i, site in enumerate(panel.sites[:2])}
    unbroken = stcp.detect(panels, draws=25)
    kernels(weigh=weigh)
    with pytest.raises(KeyboardInterrupt):
        stcp.detect(panels, draws=25, out=tmp_path)
    assert_same(stcp.detect(panels, draws=25, out=tmp_path), unbroken)
    assert started == ["site1"] * 4 + ["site2"] * 5
