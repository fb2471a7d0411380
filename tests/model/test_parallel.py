import threading

import pytest

from stcp_jax.model.parallel import map_threads


def test_nested_maps_keep_their_order():
    table = map_threads(lambda i: map_threads(lambda j: 10 * i + j, range(3)), range(2))
    assert table == [[0, 1, 2], [10, 11, 12]]


def test_a_failure_stops_the_maps_inside_the_other_tasks():
    running, pause, done = threading.Event(), threading.Event(), []

    def step(number):
        running.set()
        done.append(number)
        pause.wait(0.01)

    def task(fails):
        if fails:
            running.wait()
            raise FloatingPointError
        map_threads(step, range(1000), threads=1)

    with pytest.raises(FloatingPointError):
        map_threads(task, [True, False], threads=2)
    assert 0 < len(done) < 1000
