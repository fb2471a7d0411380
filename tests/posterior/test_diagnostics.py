import numpy as np
import pytest
from scipy.signal import lfilter

from stcp_jax.posterior.diagnostics import ess_bulk, rhat


def awkward_draws(n_chains, n_draws):
    """Independent, slow, alternating, shifted, rescaled, heavy-tailed and tied columns."""
    noise = np.random.default_rng(n_draws).standard_normal((n_chains, n_draws, 7))
    for column, carry in ((1, 0.95), (2, -0.6)):
        noise[..., column] = lfilter([1], [1, -carry], noise[..., column])
    noise[0, :, 3] += 2
    noise[0, :, 4] *= 4
    noise[..., 5] **= 5
    noise[..., 6] = noise[..., 6].round(1)
    return noise


@pytest.mark.parametrize("shape", [(3, 200), (2, 51), (4, 10), (1, 400)])
def test_diagnostics_are_those_of_arviz(shape):
    arviz = pytest.importorskip("arviz")
    draws = awkward_draws(*shape)
    columns = np.moveaxis(draws, -1, 0)
    expected = [float(arviz.ess(column, method="bulk")) for column in columns]
    np.testing.assert_allclose(ess_bulk(draws), expected, rtol=1e-9)
    if shape[0] > 1:
        np.testing.assert_allclose(rhat(draws), [float(arviz.rhat(c)) for c in columns], rtol=1e-9)


@pytest.mark.filterwarnings("error")
def test_a_constant_or_broken_parameter_gets_nan_and_leaves_the_others_alone():
    draws = awkward_draws(3, 50)
    draws[..., 0] = 0.3
    draws[..., 1] = np.arange(3)[:, None]
    draws[1, 5, 2] = np.nan
    draws[1, 5, 3] = np.inf
    for diagnostic in (rhat, ess_bulk):
        assert np.isnan(diagnostic(draws)).tolist() == [True] * 4 + [False] * 3
