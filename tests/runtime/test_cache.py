import os
import zlib
from pathlib import Path

import pytest

from stcp_jax.runtime import cache

KERNEL = zlib.compress(bytes(89), level=0)


@pytest.fixture
def kept(tmp_path, monkeypatch):
    """Enables a cache of five kernels of 100 bytes, and returns what is left of it."""
    monkeypatch.setattr(cache, "configure_jax", lambda **_: None)
    monkeypatch.delenv("JAX_COMPILATION_CACHE_MAX_SIZE", raising=False)
    (tmp_path / "my-cache").write_bytes(bytes(1000))
    for name, used in zip("abcde", (5, 1, 4, 2, 3), strict=True):
        (path := tmp_path / f"{name}-{'0' * 64}-cache").write_bytes(KERNEL)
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


@pytest.mark.parametrize("content", [b"", KERNEL[:50], KERNEL[:-1], bytes(100)])
def test_a_damaged_entry_goes_so_that_jax_writes_it_again(kept, tmp_path, monkeypatch, content):
    monkeypatch.setenv("JAX_COMPILATION_CACHE_MAX_SIZE", "-1")
    assert kept() == "abcdem"
    next(tmp_path.glob("b-*")).write_bytes(content)
    assert kept() == "acdem"
    monkeypatch.setattr(cache, "_is_whole", lambda _: pytest.fail("read an entry a second time"))
    assert kept() == "acdem"


@pytest.fixture
def configured(tmp_path, monkeypatch):
    """What JAX would be told. It is told nothing, so no URL is ever opened."""
    options = {}
    monkeypatch.setattr(cache, "configure_jax", options.update)
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR", raising=False)
    monkeypatch.chdir(tmp_path)
    return options


@pytest.mark.parametrize("given", ["gs://bucket/kernels", Path("gs://bucket/kernels")])
def test_a_url_is_left_to_jax_and_makes_no_folder(given, configured, monkeypatch, caplog):
    monkeypatch.setattr(cache, "_first_installed", lambda *_: None)
    assert cache.enable_compilation_cache(given) is None
    assert "etils[epath]" in caplog.text and not configured
    monkeypatch.setattr(cache, "_first_installed", lambda *_: object())
    cache.enable_compilation_cache(given)
    assert configured["jax_compilation_cache_dir"] == "gs://bucket/kernels"
    assert not os.listdir()


def test_a_file_url_is_its_folder(configured, tmp_path):
    assert cache.enable_compilation_cache((tmp_path / "k").as_uri()) == tmp_path / "k"
    assert os.listdir() == ["k"]
