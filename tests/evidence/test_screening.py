from dataclasses import replace

import jax
import numpy as np
import pytest

import stcp_jax as stcp
from stcp_jax.ep import batches
from stcp_jax.ep.span_data import SpanData
from stcp_jax.ep.spectral import Spectral
from stcp_jax.evidence import screening
from tests.search.regions.panels import Case

STEPPED, INDEX, _ = Case(6, 3, "long", step=5.0).draw(0)
QUIET = Case(6, 0, "short").draw(0)[0]


@pytest.fixture(scope="module")
def by_one():
    return screening.screen([STEPPED, QUIET], stcp.Prior())


def test_a_step_stands_out_at_its_date_and_a_quiet_region_does_not(by_one):
    (stepped, date), (quiet, _) = by_one
    assert date == INDEX and stepped > np.log(100) and quiet < np.log(10)


def test_batches_give_what_single_calls_give(by_one, monkeypatch):
    monkeypatch.setattr(batches, "on_accelerator", lambda: True)
    monkeypatch.setattr(batches, "BATCH", 2)
    np.testing.assert_allclose(screening.screen([STEPPED, QUIET], stcp.Prior()), by_one, atol=1e-3)


def test_regions_share_one_shape_and_the_surrogates_variances():
    huddled = replace(QUIET, coordinates=QUIET.coordinates.copy())
    huddled.coordinates[:4] = huddled.coordinates[0] + 1e-4 * np.arange(4)[:, None]
    with jax.enable_x64():
        solvers = [screening._Span.of(panel, stcp.Prior()).surrogate for panel in (QUIET, huddled)]
        assert jax.tree.map(np.shape, solvers[0]) == jax.tree.map(np.shape, solvers[1])
        tabled = jax.device_put(Spectral.of(SpanData.of(QUIET, stcp.Prior())))
        log_decays = np.log([[0.001, 0.02]])
        ours, theirs = (jax.jit(s.correlation)(log_decays) for s in (solvers[0], tabled))
    np.testing.assert_allclose(ours, theirs, rtol=0.01)
