import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info

from stcp_jax.runtime.parallel import map_threads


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


def test_overlapping_maps_give_blas_its_threads_back():
    def blas_threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    first_in, second_in = threading.Event(), threading.Event()

    def first(_):
        first_in.set()
        second_in.wait()

    def second(_):
        second_in.set()
        earlier.result()
        return blas_threads()

    before = blas_threads()
    with ThreadPoolExecutor(1) as pool:  # whose thread outlives its map
        earlier = pool.submit(map_threads, first, [0])
        first_in.wait()
        assert map_threads(second, [0]) == [{1}]
        assert blas_threads() == before
