import jax
import numpy as np
import pytest
from scipy import stats

from tests.published.dense import Draw
from tests.published.examples import T0, small_panel

numpyro = pytest.importorskip("numpyro")


def test_the_density_is_that_of_dense_algebra():
    """With whitened fields and slopes, the model must give back the same mean and density."""
    from benchmarks.speed.numpyro_model import paper_model

    panel = small_panel()
    draw, n_sites = Draw.arbitrary(panel, T0), panel.n_sites

    def whiten(covariance, values):
        return np.linalg.solve(np.linalg.cholesky(covariance), values.ravel()).reshape(values.shape)

    normals = {"fixed": draw.theta[:, :2]}
    for k, first in enumerate([0, T0]):
        slopes = np.exp(-draw.omega[k, 0] * panel.distances())
        field = draw.field_covariance(draw.space_decay[k], draw.time_decay[k])
        cells = slice(first * n_sites, None)
        normals[f"z_gamma{k}0"] = whiten(slopes, draw.theta[k, 2:])
        normals[f"z_field{k}"] = whiten(field[cells, cells], draw.fields[k, first:])
    decays = {name: getattr(draw, name) for name in ("space_decay", "time_decay", "omega")}

    def evaluate(values):
        density, trace = numpyro.infer.util.log_density(paper_model(panel, T0), (), {}, values)
        return density, trace["mean"]["value"]

    with jax.enable_x64():
        density, mean = jax.jit(evaluate)(normals | decays | {"gap": np.diff(draw.edges[1:-1])})
    prior = sum(
        stats.norm.logpdf(z, scale=1 if "field" in n else 8).sum() for n, z in normals.items()
    )
    prior -= 6 * np.log(3) + 2 * np.log(20)
    np.testing.assert_allclose(mean, draw.mean(), atol=1e-6)  # the kernels' jitter is 1e-8
    np.testing.assert_allclose(density, prior + draw.log_likelihood(), atol=1e-4)
