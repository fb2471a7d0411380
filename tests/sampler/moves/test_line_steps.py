"""One step from independent draws of a known density must leave draws of that density."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from stcp_jax.runtime.compiling import jit
from stcp_jax.sampler.moves.overrelaxation import overrelaxed_step
from stcp_jax.sampler.moves.screening import screened_step

COUNT = 10_000


def log_gamma(shape, scale, top):
    """The log density of scale × log Gamma(shape), cut off at `top`."""
    return lambda x: jnp.where(x < top, shape * x / scale - jnp.exp(x / scale), -jnp.inf)


def overrelaxed(key, x, density, sd):
    return overrelaxed_step(key, lambda offset: (x + offset, density(x + offset)), x, density(x))[0]


def screened(key, x, density, sd):
    def screen(near, offsets):  # wrong, and wrong in a way that depends on where it is built
        return density(x + offsets + 0.7 * sd * jnp.sin(near / sd))

    def along(offset):
        return x + offset, density(x + offset)

    return screened_step(key, along, screen, x, density(x), 1.0)[0]


@pytest.mark.parametrize(("step", "correlation"), [(overrelaxed, -0.2), (screened, 0.5)])
def test_a_step_keeps_the_density_however_badly_it_is_tuned(step, correlation):
    def move(key, x, shape, scale, top):
        return step(key, x, log_gamma(shape, scale, top), scale / shape**0.5)

    compiled, found = jit(jax.vmap(move, in_axes=(0, 0, None, None, None))), []
    # As tuned, skewed, cut off, far too narrow and far too wide.
    for shape, scale, kept in [(900, 30, 1), (2, 1.3, 1), (100, 10, 0.6), (9, 0.3, 1), (9, 30, 1)]:
        law = stats.loggamma(shape, scale=scale)
        before = law.ppf(np.random.default_rng(0).uniform(0, kept, COUNT))
        with jax.enable_x64():
            keys = jax.random.split(jax.random.key(0), COUNT)
            after = np.asarray(compiled(keys, before, float(shape), float(scale), law.ppf(kept)))
        assert stats.kstest(law.cdf(after) / kept, "uniform").pvalue > 1e-3
        assert (after != before).mean() > 0.02
        found.append(np.corrcoef(before, after)[0, 1])
    assert found[0] < correlation
