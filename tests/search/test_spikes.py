from dataclasses import replace

import numpy as np
import pytest

import stcp_jax as stcp
from stcp_jax.report.prose.wording import describe
from stcp_jax.report.sections.opening import headline
from stcp_jax.search.spikes import find_spike
from tests.search.scores import Planted

QUIET = stcp.simulate([stcp.Segment(50, 1.5)], n_sites=12, shared_field=stcp.Field(0.3))


def with_levels(level, first, last, panel=QUIET):
    levels = panel.levels.copy()
    levels[first - 1 : last] = level
    return replace(panel, levels=levels)


@pytest.fixture
def dated_at(kernels):
    """Runs `detect` with evidence for one change, at a given index."""

    def run(index, panel):
        def weigh(span, *_):
            start = round(span.times[0]) + 1
            return Planted({index: 30}).evidence(start, start + span.n_times - 1)

        kernels(weigh=weigh)
        return stcp.detect(panel, final_fit=False)

    return run


@pytest.mark.parametrize(("level", "direction"), [(1, "down"), (4, "up")])
@pytest.mark.parametrize("spike", [(26, 26), (26, 27), (26, 28), (47, 48), (3, 4)])
@pytest.mark.parametrize("dated_at_its_end", [False, True])
def test_a_spike_is_told_as_one_and_in_its_own_direction(
    dated_at, level, direction, spike, dated_at_its_end
):
    index = spike[1] if dated_at_its_end else spike[0] - 1
    result = dated_at(index, with_levels(level, *spike))
    (finding,) = result.findings
    assert (finding.index, finding.spike, finding.direction) == (index, spike, direction)
    assert finding.shares_after[level - 1] == 1
    assert "did not last. It is a spike" in result.warnings[0]
    assert describe(result)[1].startswith("Spike ") and headline(result).startswith("A spike")


def test_a_step_is_no_spike_though_it_overshoots_or_reports_then_stop():
    step = stcp.simulate([stcp.Segment(25, -1.0), stcp.Segment(25, 2.0)], n_sites=12)
    for panel in (step, with_levels(4, 26, 27, step), with_levels(0, 28, 50, step)):
        assert find_spike(panel, (25,), (1, 50)) is None


def test_sites_that_are_silent_for_a_week_make_no_spike():
    levels = np.tile([1, 4], (50, 6))
    levels[25, ::2] = 0
    assert find_spike(replace(QUIET, levels=levels), (25,), (1, 50)) is None


def test_simulated_steps_hardly_ever_pass_for_spikes():
    segments = [stcp.Segment(20, 0.5), stcp.Segment(20, 2.5)]
    panels = (stcp.simulate(segments, n_sites=12, seed=seed) for seed in range(1000, 1060))
    assert sum(find_spike(panel, (20,), (1, 40)) is not None for panel in panels) <= 1


@pytest.mark.parametrize(("index", "end"), [(49, "last"), (1, "first"), (48, None)])
def test_a_finding_that_rests_on_one_time_point_says_so(dated_at, index, end):
    said = " ".join(dated_at(index, with_levels(4, index + 1, 50)).warnings)
    assert f"rests on one time point, the {end}" in said if end else "rests on" not in said
