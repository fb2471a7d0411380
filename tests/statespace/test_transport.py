import jax
import numpy as np
from scipy.linalg import block_diag

from stcp_jax.runtime.compiling import jit
from stcp_jax.statespace.transport import Transport


def test_standard_normals_become_the_dense_posterior():
    rng, length = np.random.default_rng(0), 6
    ar, sd = rng.uniform(0.2, 1.0, (2, length, 1)), rng.uniform(0.2, 3.0, (2, length, 1))
    ar[:, 0] = ar[1, 3] = 0
    precision, observed = rng.uniform(0.1, 2.0, (length, 1)), rng.standard_normal((length, 1))
    # Each component has the same model. The last has z = 0, and each other one unit vector.
    normals = np.eye(2 * length, 2 * length + 1).reshape(2, length, -1)
    wide = np.ones(normals.shape[-1])

    def colour(ar, sd, precision, observed, normals):
        return Transport.of(ar, sd, precision, observed).colour(normals)

    with jax.enable_x64():
        arguments = tuple(ar), tuple(sd * wide), precision, observed * wide, tuple(normals)
        values = np.concatenate(jit(colour)(*arguments))
    steps = block_diag(
        *((np.eye(length) - a * np.eye(length, k=-1)) / s for a, s in zip(ar, sd, strict=True))
    )
    summing = np.tile(np.eye(length), 2)
    covariance = np.linalg.inv(steps.T @ steps + summing.T @ (precision * summing))
    root = values[:, :-1] - values[:, -1:]
    np.testing.assert_allclose(values[:, -1:], covariance @ summing.T @ (precision * observed))
    np.testing.assert_allclose(root @ root.T, covariance, atol=1e-10)
