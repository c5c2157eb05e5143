"""The number of threads."""

import threading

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


def test_apples_blas_is_switched_on_each_thread(monkeypatch):
    class Accelerate(threading.local):
        serial = 0

        def BLASGetThreading(self):
            return self.serial

        def BLASSetThreading(self, serial):
            self.serial = serial

    library, all_there = Accelerate(), threading.Barrier(7)

    def look(_):
        all_there.wait(30)
        return library.serial

    monkeypatch.setattr("paramsolve._blas._accelerate", lambda: library)
    monkeypatch.setenv("PARAMSOLVE_THREADS", "7")
    with threads.serial_blas():
        assert threads.parallel_map(look, range(7)) == [1] * 7
    assert library.serial == 0
