import os
import subprocess
import sys

SCRIPT = """
import jax
from stcp_jax.runtime.devices import DeviceExecutor
from stcp_jax.runtime.parallel import map_threads

def where(_):
    return map_threads(lambda _: jax.device_put(0).device.id, [0])[0]

with DeviceExecutor() as pool:
    print(*pool.map(where, range(3)))
with jax.default_device(jax.devices()[1]), DeviceExecutor() as pool:
    print(*pool.map(where, range(2)))
"""


def test_jobs_go_to_each_device_in_turn_unless_one_is_chosen():
    two = {"XLA_FLAGS": "--xla_force_host_platform_device_count=2", "JAX_PLATFORMS": "cpu"}
    command = [sys.executable, "-c", SCRIPT]
    done = subprocess.run(command, env=os.environ | two, capture_output=True, text=True)
    assert done.stdout.split() == ["0", "1", "0", "1", "1"], done.stderr
