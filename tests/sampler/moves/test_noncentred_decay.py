import jax
import jax.numpy as jnp
import numpy as np
from scipy.stats import ortho_group

from stcp_jax.model.priors import Prior
from stcp_jax.runtime.compiling import jit
from stcp_jax.sampler.moves.noncentred_decay import noncentred_decay_move
from stcp_jax.sampler.problem import Problem
from stcp_jax.sampler.start import completed_state
from tests.sampler.joint import draw_joint, small_panel


def test_the_move_is_the_same_in_any_eigenbasis_of_uncorrelated_sites():
    panel, prior = small_panel(), Prior(kappa=1)
    values = {name: v[0] for name, v in draw_joint(panel, prior, 1, 0).items()}
    values["log_covariance"][:, 0] = np.log([0.01, 1e4, 1e4, 1e4])
    with jax.enable_x64():
        problem = Problem.of(panel, (3, 6), prior)
        state = jit(completed_state)(problem, **values)
        state = state._replace(tuning=state.tuning._replace(dominant_layer=jnp.asarray(0)))
        turned = state.spectra.vectors.at[1:].set(ortho_group.rvs(4, 3, random_state=0))
        other = state._replace(spectra=state.spectra._replace(vectors=turned))
        move = jit(noncentred_decay_move)
        (one, lost), (two, also_lost) = (
            move(jax.random.key(0), s, problem) for s in (state, other)
        )
    assert not lost and not also_lost
    assert (one.log_covariance[1:, 0] != state.log_covariance[1:, 0]).all()
    np.testing.assert_allclose(one.fields, two.fields, atol=1e-10)
