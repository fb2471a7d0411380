import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from stcp_jax.errors import InputError
from stcp_jax.model.simulation import Segment, simulate
from stcp_jax.reference import sample
from tests.published.examples import PAPER, T0, small_panel, with_constant_start

SHORT = {"warm_up": 5, "draws": 10, "n_chains": 2}


def test_it_runs_without_jax():
    program = "import sys, stcp_jax.reference; sys.exit('jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0


def test_the_seed_fixes_the_draws():
    first, again, other = (sample(small_panel(), seed=s, **SHORT)["intercept"] for s in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.any(first == other)


def test_no_change_has_one_segment_and_no_second_field():
    draws = sample(small_panel(), changepoints=[], **SHORT)
    assert draws["gamma"].shape == (2, 10, 1, 1, 5)
    assert np.all(draws["sigma_v"] == 0) and np.all(draws["t0"] == 30)


def test_a_covariate_constant_in_a_segment_is_left_out_there():
    draws = sample(with_constant_start(small_panel()), changepoints=[T0], **SHORT)
    for name in ("beta", "gamma"):
        assert np.all(draws[name][:, :, 0] == 0) and np.all(draws[name][:, :, 1] != 0)


def test_one_site_with_two_levels_and_no_covariate():
    panel = simulate([Segment(12, 0.0)], n_sites=1, cutpoints=[0.0])
    draws = sample(panel, prior=replace(PAPER, kappa="dimension"), **SHORT)
    assert all(np.isfinite(values).all() for values in draws.values())
    assert draws["cutpoint"].shape == (2, 10, 0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"changepoints": [5, 10]}, "at most one"),
        ({"changepoints": [30]}, "between 1 and 29"),
        ({"prior": "full"}, "paper's model"),
        ({"prior": replace(PAPER, scale=2.0)}, "paper's model"),
        ({"draws": 0}, "needs a chain"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        sample(small_panel(), **options)
