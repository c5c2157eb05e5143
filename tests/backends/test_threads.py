"""The number of threads."""

import pytest

import paramsolve as ps
from paramsolve.backends import (
    threads,
)


def test_the_thread_setting(monkeypatch):
    monkeypatch.setenv("PARAMSOLVE_THREADS", "3")
    assert threads.get_threads() == 3
    assert threads.parallel_map(abs, range(0, -20, -1)) == list(range(20))
    with pytest.raises(ZeroDivisionError):
        threads.parallel_map(lambda k: 1 / k, range(-5, 5))
    monkeypatch.setenv("PARAMSOLVE_THREADS", "many")
    with pytest.raises(ps.InputError, match="PARAMSOLVE_THREADS"):
        threads.get_threads()
