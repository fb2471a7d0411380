import os

import pytest

from stcp_jax.runtime import cache


@pytest.fixture
def kept(tmp_path, monkeypatch):
    """Enables a cache of five kernels of 100 bytes, and returns what is left of it."""
    monkeypatch.setattr(cache, "configure_jax", lambda **_: None)
    monkeypatch.delenv("JAX_COMPILATION_CACHE_MAX_SIZE", raising=False)
    (tmp_path / "my-cache").write_bytes(bytes(1000))
    for name, used in zip("abcde", (5, 1, 4, 2, 3), strict=True):
        (path := tmp_path / f"{name}-{'0' * 64}-cache").write_bytes(bytes(100))
        os.utime(path, (used, 0))

    def enable(pattern="*-cache"):
        cache.enable_compilation_cache(tmp_path)
        return "".join(sorted(path.name[0] for path in tmp_path.glob(pattern)))

    return enable


def test_the_kernels_used_longest_ago_go_and_other_files_stay(kept, monkeypatch):
    assert kept() == "abcdem"
    monkeypatch.setattr(cache, "_MOST_BYTES", 350)
    assert kept() == "acem"


def test_jaxs_own_limit_is_honoured(kept, monkeypatch):
    monkeypatch.setattr(cache, "_MOST_BYTES", 0)
    monkeypatch.setenv("JAX_COMPILATION_CACHE_MAX_SIZE", "-1")
    assert kept() == "abcdem"
    monkeypatch.setenv("JAX_COMPILATION_CACHE_MAX_SIZE", "200")
    assert kept() == "acm" and kept("*-atime") == "ac"
