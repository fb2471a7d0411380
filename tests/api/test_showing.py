import json

import pytest

import stcp_jax as stcp
from stcp_jax.report.figures.style import new_axes
from stcp_jax.report.prose.methods import methods
from tests.results.examples import example_detection, example_fit, example_groups


def test_a_result_prints_its_sentences_and_gives_its_findings():
    result = example_detection(warnings=("Mind <b>this</b>.",))
    assert str(result).startswith("Found 2 changepoints.\nChange after 2020-05-18")
    assert result.to_frame()["index"].tolist() == [20, 45]
    assert result.to_frame()["log_bf"].dtype == float
    page = result._repr_html_()
    assert "<p>Warning: Mind &lt;b&gt;this" in page and "data:image/svg+xml" in page
    ax = new_axes((4, 3))
    assert result.plot(ax) is ax and ax.has_data()


def test_groups_and_watches_show_themselves():
    assert set(example_groups().to_frame()["group"]) == {"site1", "site2", "site3"}
    assert "3 of 4 groups finished" in str(example_groups())
    watch = stcp.load(__file__.replace("api/test_showing.py", "storage/watch_format_1"))
    assert len(watch.to_frame()) == len(watch.alarms) and "alarm" in str(watch).lower()
    assert "Shiryaev" in methods(watch) and watch.plot(new_axes((4, 3))).has_data()


@pytest.mark.parametrize("dates", [["2020-05-25", 45], ["2020-11-16", "2020-05-19"]])
def test_a_fit_takes_dates_and_gives_its_effects(panel, kernels, dates, tmp_path):
    fit = stcp.fit(panel, dates, draws=50, out=tmp_path)
    assert fit.changepoints == fit.settings["changepoints"] == [20, 45]
    assert "95% interval" in str(fit).splitlines()[1]
    assert fit.to_frame()["at_or_above"].tolist() == [2, 3, 4] * 2
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["changepoints"][1]["effects"][0] == vars(fit.effects[45][0])
    assert [slope["covariate"] for slope in summary["slopes"]] == ["x1"] * 3 + ["z1"] * 3


def test_the_methods_say_what_the_run_did():
    sampled = methods(example_fit(prior=stcp.Prior(kappa=16.0)))
    assert "N(0, 16)" in sampled and "3 chains of 100 draws" in sampled and "EP" not in sampled
    by_ep = methods(example_fit(weights_ess=166.0, pareto_k=0.4, converged=False))
    assert "sample size 166" in by_ep and "not met" in by_ep and "chains" not in by_ep
    assert "binary segmentation" in methods(example_detection())
