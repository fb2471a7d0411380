import equinox as eqx
import pytest

from stcp_jax.sampler import BLOCKS
from tests.sampler.joint import largest_drift

# About 150 statistics in each of 13 tests: a correct sampler passes all with chance 0.99.
LIMIT = 4.5


@pytest.mark.parametrize(
    ("model", "blocks"),
    [
        pytest.param(model, blocks, id=f"{model}-{'+'.join(blocks)}")
        for model in ("full", "paper")
        for blocks in [*([name] for name in BLOCKS), list(BLOCKS)]
        if (model, blocks) != ("paper", ["shift_cells"])  # which needs a free scale to do anything
    ],
)
def test_transitions_keep_the_joint_distribution(model, blocks):
    assert largest_drift(model, blocks) < LIMIT


@pytest.mark.parametrize(
    ("block", "where", "factor"),
    [
        ("fields", lambda problem: problem.kappa, 1.5),
        ("fields", lambda problem: problem.laws.gap.sd, 1.5),
        ("slopes", lambda problem: problem.kappa, 1.5),
        ("trade", lambda problem: problem.gaps, 1.5),
        ("shift_slices", lambda problem: problem.gaps, 2.0),
        ("shift_cells", lambda problem: problem.gaps, 1.5),
        ("latent", lambda problem: problem.fixed, 0.8),
    ],
)
def test_a_wrong_conditional_is_caught(block, where, factor):
    def mistake(problem):
        return eqx.tree_at(where, problem, replace_fn=lambda value: factor * value)

    assert largest_drift("full", [block], mistake=mistake) > LIMIT
