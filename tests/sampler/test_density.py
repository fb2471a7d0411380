import jax
import numpy as np
import pytest
from scipy import stats

from stcp_jax.sampler import gibbs
from stcp_jax.sampler.state import State
from tests.sampler.joint import small_panel


def test_the_log_density_is_that_of_the_dense_model():
    panel, rng = small_panel(), np.random.default_rng(0)
    times, apart, later = panel.times, panel.distances(), (np.arange(9) >= 4).astype(int)
    typical = np.median(apart[apart > 0])

    def made_up():
        gaps, beta, gamma = rng.normal(size=2), rng.normal(size=(2, 2)), rng.normal(size=(2, 1, 4))
        omega, fields, logs = (rng.normal(size=shape) for shape in [(2, 1), (2, 9, 4), (3, 3)])
        edges = np.r_[-1, 0, np.exp(gaps).cumsum(), np.exp(gaps).sum() + 1]
        latent = (edges[panel.levels - 1] + edges[panel.levels]) / 2
        mean = beta[later, :1] + beta[later, 1:] * panel.covariates.values[..., 0] + fields.sum(0)
        mean += gamma[later, 0] * panel.varying.values[..., 0]
        total = stats.norm.logpdf(latent - mean).sum() + stats.norm.logpdf(beta, 0, 8).sum()
        total += stats.norm.logpdf(logs, np.log([1 / typical, 0.2, 1]), [2, 1.5, 1]).sum()
        total += stats.norm.logpdf(gaps, np.log(1.5)).sum()
        total += stats.norm.logpdf(omega, -np.log(typical), 2).sum()
        parts = [(0, slice(9)), (1, slice(4)), (1, slice(4, 9))]
        for (layer, part), (space, time, sd) in zip(parts, np.exp(logs), strict=True):
            in_time = np.exp(-time * np.abs(times[part, None] - times[part]))
            law = stats.multivariate_normal(cov=sd**2 * np.kron(in_time, np.exp(-space * apart)))
            total += law.logpdf(fields[layer, part].ravel())
        for slopes, decay in zip(gamma[:, 0], np.exp(omega[:, 0]), strict=True):
            total += stats.multivariate_normal(cov=64 * np.exp(-decay * apart)).logpdf(slopes)
        return State(latent, gaps, beta, gamma, omega, fields, logs, None, None), total

    (first, one), (second, other) = made_up(), made_up()
    with jax.enable_x64():
        density = jax.jit(gibbs(panel, [4]).log_density)
        assert density(first) - density(second) == pytest.approx(one - other, rel=1e-5)
        assert density(first._replace(latent=first.latent + 50)) == -np.inf
