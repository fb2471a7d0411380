import os
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from jax.sharding import Mesh

from stcp_jax import InputError, Prior
from stcp_jax.data.covid import covid_panel
from stcp_jax.sampler import gibbs
from stcp_jax.sampler.chains import Chains, advance, begin
from stcp_jax.sampler.placement import batched
from tests.sampler.joint import small_panel


def small_chains(seed=0, **options):
    return Chains(small_panel(), [], Prior(), seed=seed, **options)


def assert_same(first, second):
    for name in first:
        np.testing.assert_array_equal(first[name], second[name])


def test_a_seed_fixes_the_draws_and_chains_differ():
    first, again, other = (small_chains(seed).advance() for seed in (0, 0, 1))
    assert_same(first, again)
    assert first["intercept"].dtype == np.float64
    assert len({*first["intercept"][:, -1, 0], *other["intercept"][:, -1, 0]}) == 6
    assert not jax.config.jax_enable_x64


def test_a_snapshot_resumes_exactly():
    chains = small_chains()
    chains.advance(warm_up=True)
    resumed = small_chains(seed=5)
    resumed.restore(chains.snapshot())
    assert_same(chains.advance(), resumed.advance())


def test_without_a_change_u_has_the_longer_range_in_draws_and_fields_alike():
    chains = small_chains()
    for _ in range(4):
        draws, values = chains.advance(), chains.values()
        assert (draws["phi_us"] <= draws["phi_vs"][..., 0]).all()
        carried = small_chains(start=values).values()
        for name in values:
            np.testing.assert_allclose(carried[name], values[name], atol=1e-9)


def test_changepoints_outside_the_panel_are_refused():
    with pytest.raises(InputError, match="from 1 to at most 8"):
        gibbs(small_panel(), [3, 9])


def test_chains_sharded_over_devices_draw_what_threads_draw(tmp_path):
    program = (
        "import sys, jax, numpy; from tests.sampler.test_chains import small_chains;"
        "chains = small_chains(n_chains=4); draws = chains.advance();"
        "assert len(chains._chains.mean.sharding.device_set) == 2;"
        "numpy.savez(sys.argv[1], **draws)"
    )
    subprocess.run(
        [sys.executable, "-c", program, tmp_path / "draws.npz"],
        env=os.environ | {"JAX_NUM_CPU_DEVICES": "2"},
        cwd=Path(__file__).parents[2],
        check=True,
    )
    sharded, threaded = np.load(tmp_path / "draws.npz"), small_chains(n_chains=4).advance()
    # Rounding differs between the two programs and grows along a chain, so compare its start.
    for name in threaded:
        np.testing.assert_allclose(sharded[name][:, :3], threaded[name][:, :3], rtol=1e-6)


@pytest.mark.parametrize("x64", [True, False])
def test_the_batched_kernel_lowers_for_cuda_with_no_host_callback(x64):
    mesh = Mesh(np.array(jax.devices()[:1]), ("chain",))
    with jax.enable_x64(x64):
        sweep, seeds = gibbs(small_panel(), [4]), np.zeros((3, 2), np.uint32)
        chains = jax.eval_shape(batched(begin, mesh).function, (sweep, None), seeds)
        kernel = jax.jit(batched(advance, mesh).function, donate_argnums=1)
        lowered = kernel.trace((sweep, True), chains).lower(lowering_platforms=("cuda",)).as_text()
    assert "cusolver" in lowered
    assert "callback" not in lowered
    assert ("f64" in lowered) == x64


def test_new_york_matches_an_independent_fit_of_the_papers_model(shared_data):
    panel = covid_panel(weekly=shared_data / "covid" / "ny_weekly.csv")
    chains = Chains(panel, [36], Prior.preset("paper"))
    for _ in range(Chains.WARM_UP_CHUNKS):
        chains.advance(warm_up=True)
    chunks = [chains.advance() for _ in range(16)]
    mean = {name: np.mean([c[name] for c in chunks], axis=(0, 1, 2)) for name in chunks[0]}
    found = [mean["beta"][0, 0], mean["intercept"][1], mean["beta"][1, 0], *mean["cutpoint"]]
    found += [mean["phi_us"], mean["phi_ut"], mean["phi_vt"][1]]
    # The mode by expectation propagation in a separate prototype, and its posterior sd.
    expected = [0.494, 5.47, 0.142, 2.85, 4.66, 0.0072, 0.153, 0.156]
    sd = np.array([0.067, 0.40, 0.059, 0.07, 0.095, 0.0008, 0.016, 0.024])
    assert (np.abs(np.array(found) - expected) < 0.6 * sd).all(), found
    assert chains.present["gamma"].any(axis=(1, 2)).tolist() == [False, True]
    assert chains.failed_slices == 0
