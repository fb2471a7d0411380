import equinox as eqx
import pytest

from stcp_jax.sampler import BLOCKS
from tests.sampler.joint import largest_drift

# About 150 statistics in each of 12 tests: a correct sampler passes all with chance 0.99.
LIMIT = 4.5


@pytest.mark.parametrize("blocks", [*([name] for name in BLOCKS), list(BLOCKS)], ids="+".join)
@pytest.mark.parametrize("model", ["full", "paper"])
def test_transitions_keep_the_joint_distribution(model, blocks):
    assert largest_drift(model, blocks) < LIMIT


@pytest.mark.parametrize(
    ("block", "where", "factor"),
    [
        ("fields", lambda problem: problem.kappa, 1.5),
        ("fields", lambda problem: problem.laws.gap.sd, 1.5),
        ("slopes", lambda problem: problem.kappa, 1.5),
        ("trade", lambda problem: problem.gaps, 1.5),
        ("shift", lambda problem: problem.gaps, 2.0),
        ("latent", lambda problem: problem.fixed, 0.8),
    ],
)
def test_a_wrong_conditional_is_caught(block, where, factor):
    def mistake(problem):
        return eqx.tree_at(where, problem, replace_fn=lambda value: factor * value)

    assert largest_drift("full", [block], mistake=mistake) > LIMIT
