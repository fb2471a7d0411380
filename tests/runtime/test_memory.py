import math

import pytest

from stcp_jax.runtime.memory import cgroup_limit

V1 = "memory/{}/memory.limit_in_bytes".format


@pytest.mark.parametrize(
    ("own", "files", "limit"),
    [
        ("0::/", {"memory.max": 4}, 4),
        ("0::/job/step", {"job/memory.max": 3, "job/step/memory.max": "max"}, 3),
        ("0::/job/step", {"job/memory.max": 3, "job/step/memory.max": 2, "b/memory.max": 1}, 2),
        ("3:cpu:/b\n4:memory:/job/step\n0::/", {V1("job"): 5, V1("job/step"): 9, V1("b"): 1}, 5),
        ("4:cpu,memory:/docker/abc", {V1("."): 6}, 6),
        (None, {"memory.max": 7}, 7),
        ("nonsense", {"memory.max": "max"}, math.inf),
    ],
)
def test_the_least_limit_of_the_groups_that_hold_the_process(tmp_path, own, files, limit):
    files = {f"sys/fs/cgroup/{name}": value for name, value in files.items()}
    for name, value in (files | ({"proc/self/cgroup": own} if own else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{value}\n")
    assert cgroup_limit(tmp_path) == limit
