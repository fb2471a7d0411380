"""The sampler inside a caller's own settings of JAX."""

import os
import re
import subprocess
import sys

import jax
import pytest

from stcp_jax import Prior
from stcp_jax.sampler import BLOCKS, Sweep, latent_mean
from stcp_jax.sampler.problem import Problem
from tests.sampler.joint import small_panel


@pytest.mark.parametrize(("x64", "fixed_basis"), [(True, False), (False, True)])
def test_strict_promotion_and_full_precision(x64, fixed_basis):
    with (
        jax.enable_x64(x64),
        jax.numpy_rank_promotion("raise"),
        jax.numpy_dtype_promotion("strict"),
    ):
        sweep = Sweep(Problem.of(small_panel(), [4], Prior(), fixed_basis))

        def chain(key):
            state = sweep.tune(sweep.step(key, sweep.init(key))[0])
            return state, latent_mean(BLOCKS["latent"](key, state, sweep.problem)[0], sweep.problem)

        text = jax.jit(jax.vmap(chain)).lower(jax.random.split(jax.random.key(0))).as_text()
    products = re.findall(r"stablehlo\.dot_general.*", text)
    assert products and all("precision = [HIGHEST, HIGHEST]" in line for line in products)


def test_a_scoped_device_is_used_by_every_thread():
    script = """
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np

from stcp_jax.runtime.parallel import map_threads
from stcp_jax.sampler.placement import place
from stcp_jax.runtime.executors import hand_out
from stcp_jax.runtime.progress import Progress

def where(_=None):
    return jax.numpy.zeros(1).device.id

with jax.default_device(jax.devices()[1]), ThreadPoolExecutor() as pool:
    placement = place(2, x64=False)
    chains = placement.run(jax.numpy.add, 1.0, placement.scatter(np.zeros((2, 3))))
    print(*(chain.device.id for chain in chains), *map_threads(where, [0]))
    print(*(outcome() for _, outcome in hand_out({0: where}, pool, Progress(), "")))
print(*map_threads(where, [0]))
"""
    two = {"XLA_FLAGS": "--xla_force_host_platform_device_count=2", "JAX_PLATFORMS": "cpu"}
    command = [sys.executable, "-c", script]
    done = subprocess.run(command, env=os.environ | two, capture_output=True, text=True)
    assert done.stdout.split() == ["1", "1", "1", "1", "0"], done.stderr
