import os
import threading

import pytest

from tocsin.support.threads import in_parallel, usable_cores


@pytest.fixture(autouse=True)
def four_cores(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 2, 4, 6}, raising=False)
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)


@pytest.mark.parametrize("rows", [0, 1, 7, 8, 100, 1001])
def test_every_row_is_worked_on_once(rows):
    seen = []
    in_parallel(lambda start, stop: seen.extend(range(start, stop)), rows, grain=7)
    assert sorted(seen) == list(range(rows))


def test_small_work_stays_on_the_calling_thread():
    threads = []
    in_parallel(lambda *_: threads.append(threading.current_thread()), 7, grain=7)
    assert threads == [threading.current_thread()]


def test_large_work_runs_on_all_cores_at_once():
    everyone = threading.Barrier(4, timeout=30)
    in_parallel(lambda *_: everyone.wait(), 4, grain=1)


def test_a_failure_on_any_thread_reaches_the_caller():
    everyone = threading.Barrier(4, timeout=30)
    caller = threading.current_thread()

    def work(start, stop):
        everyone.wait()
        if threading.current_thread() is not caller:
            raise KeyError("lost")

    with pytest.raises(KeyError, match="lost"):
        in_parallel(work, 4, grain=1)


@pytest.mark.parametrize(
    ("environment", "cores"),
    [
        ({}, 4),
        ({"OMP_NUM_THREADS": "2"}, 2),
        ({"OMP_NUM_THREADS": "3,2"}, 3),
        ({"OMP_NUM_THREADS": "64"}, 4),
        ({"OMP_NUM_THREADS": "many"}, 4),
        ({"OMP_NUM_THREADS": "0"}, 4),
        ({"NUMBA_NUM_THREADS": "3", "OMP_NUM_THREADS": "1"}, 3),
    ],
)
def test_affinity_and_thread_limits_are_respected(monkeypatch, environment, cores):
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    assert usable_cores() == cores
