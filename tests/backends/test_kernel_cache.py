"""Kernels run whatever has happened to their cache."""

import errno
import runpy

import pytest
from numba.core.caching import IndexDataCacheFile

from paramsolve.backends import _compiler


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Load a kernel as a new process would, call it, and return whether it came from the cache."""
    monkeypatch.setattr("numba.core.config.CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "code.py").write_text(
        "from paramsolve.backends.simd import jit\n@jit\ndef twice(x): return 2 * x"
    )

    def start():
        kernel = runpy.run_path(str(tmp_path / "code.py"), run_name="runpy")["twice"]
        assert kernel(21) == 42
        return bool(kernel.dispatcher.stats.cache_hits)

    return start


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[:40], lambda data: bytes(len(data))])
def test_a_damaged_file_is_replaced(start, tmp_path, suffix, damage):
    assert not start()
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    assert [start(), start()] == [False, True]


@pytest.mark.parametrize("step", ["_save_index", "_save_data"])
def test_a_full_disk_costs_only_the_cache(start, monkeypatch, caplog, step):
    def full(*arguments):
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    _compiler._say_once.cache_clear()
    monkeypatch.setattr(IndexDataCacheFile, step, full)
    assert [start(), start()] == [False, False]
    assert caplog.text.count("NUMBA_CACHE_DIR") == 1


def test_a_change_in_a_file_that_a_kernel_may_call_gives_it_a_new_cache(start, tmp_path):
    assert [start(), start()] == [False, True]
    (tmp_path / "helper.py").write_text("FACTOR = 3")
    _compiler._cache_folder.cache_clear()
    assert [start(), start()] == [False, True]


def test_without_a_writable_folder_each_start_compiles(start, tmp_path):
    (tmp_path / "cache").write_text("This is a file.")
    assert [start(), start()] == [False, False]
