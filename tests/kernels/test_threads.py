"""No more threads are used than were asked for, or than a container allows."""

import os
import subprocess
import sys
import threading
import time
from textwrap import dedent

import numpy as np
import pytest
from scenes import make_scene

import bsscli
from bsscli.kernels import threads
from bsscli.kernels.threads import (
    available_threads,
    cpu_quotas,
    limit_threads,
    overlapped,
    parallel_map,
    parallel_stream,
    pieces,
    worker_threads,
)

BLAS_PROGRAM = """
import os, numpy, threadpoolctl, bsscli
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from bsscli.kernels.threads import limit_threads, worker_threads

def show():
    print(*{library["num_threads"] for library in threadpoolctl.threadpool_info()})

class Call:
    '''A block that begins and ends on a thread which lives on, as a server's does.'''
    def __init__(self, block):
        self.thread, self.stack = ThreadPoolExecutor(1), ExitStack()
        self.thread.submit(self.stack.enter_context, block).result()
    def end(self):
        self.thread.submit(self.stack.close).result()

before = dict(os.environ)
"""
two_cores = pytest.mark.skipif(available_threads() < 2, reason="BLAS takes no more than the cores")


def blas_threads_shown(code):
    program = f"{BLAS_PROGRAM}{dedent(code)}\nassert os.environ == before"
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "2"}
    shown = subprocess.check_output([sys.executable, "-c", program], env=environment, text=True)
    return shown.splitlines()


@two_cores
def test_a_blas_that_is_loaded_late_is_limited_and_then_let_go():
    code = """
    with limit_threads(1):
        import scipy.linalg
        show()
    show()
    """
    assert blas_threads_shown(code) == ["1", "2"]


@two_cores
@pytest.mark.parametrize("first", ["worker_threads()", "limit_threads(1)"])
@pytest.mark.parametrize("second", ["worker_threads()", "limit_threads(1)"])
def test_blas_is_limited_until_the_last_of_overlapping_calls_ends(first, second):
    code = f"""
    for call in Call({first}), Call({second}):
        call.end()
        show()
    with threadpoolctl.threadpool_limits(3):  # no thread has kept the control of it
        show()
    """
    assert blas_threads_shown(code) == ["1", "2", "3"]


@two_cores
def test_a_blas_that_is_loaded_between_overlapping_calls_is_left_as_it_came():
    code = """
    first = Call(worker_threads())
    import scipy.linalg
    for call in first, Call(worker_threads()), Call(worker_threads()):
        call.end()
    show()
    """
    assert blas_threads_shown(code) == ["2"]


@two_cores
def test_calls_that_nest_or_fail_leave_the_callers_own_limit():
    code = """
    import scipy.linalg
    spectra = numpy.random.default_rng(0).normal(size=(2, 9, 50)) + 0j
    def separate_and_fail(_):
        bsscli.separate_spectra(spectra, "auxiva", iterations=1)
        show()
        raise KeyError
    with threadpoolctl.threadpool_limits(3):
        try:
            bsscli.separate_spectra(spectra, "auxiva", callback=separate_and_fail)
        except KeyError:
            show()
    show()
    """
    assert blas_threads_shown(code) == ["1", "3", "2"]


def test_maps_inside_tasks_share_all_the_threads_and_no_more():
    together = threading.Barrier(4, timeout=20)

    def inner(_):
        together.wait()  # passes only while four run at once
        return threading.get_ident()

    def outer(_):
        with worker_threads():
            return parallel_map(inner, range(2))

    with limit_threads(4), worker_threads():
        used = {
            thread for _ in range(3) for pair in parallel_map(outer, range(2)) for thread in pair
        }
    assert len(used) == 4


def test_a_thread_that_holds_a_lock_is_not_given_a_task_that_wants_it():
    lock = threading.Lock()

    def outer(n):
        assert lock.acquire(timeout=20)
        total = sum(parallel_map(lambda k: time.sleep(0.002) or n * k, range(5)))
        lock.release()
        return total

    with limit_threads(3), worker_threads():
        assert parallel_map(outer, range(8)) == [10 * n for n in range(8)]


def test_the_earliest_error_is_raised_and_no_thread_stays_behind():
    before = threading.active_count()
    with limit_threads(3), pytest.raises(KeyError, match="2"), worker_threads():
        parallel_map({0: 0, 1: 1}.__getitem__, range(50))
    assert threading.active_count() == before


def test_a_stream_keeps_the_order_and_makes_few_results_ahead():
    made = []
    with limit_threads(8), worker_threads():
        for n, result in enumerate(parallel_stream(lambda k: made.append(k) or k, range(9), 2)):
            assert result == n
            assert len(made) <= n + 2


@pytest.mark.parametrize("count", [0, 1, 5])
def test_each_result_is_used_in_order_while_the_next_is_made(count):
    used, both = [], threading.Barrier(2, timeout=30)

    def make(n):
        if n > 0:
            both.wait()
        return n * n

    def use(n, square):
        if n < count - 1:
            both.wait()
        used.append((n, square))

    with limit_threads(2), worker_threads():
        overlapped(make, use, range(count))
    assert used == [(n, n * n) for n in range(count)]


@pytest.mark.parametrize("count", [0, 1, 9, 513, 8001])
@pytest.mark.parametrize("values_each", [1, 1000, 10**7])
def test_pieces_cover_everything_once(count, values_each):
    parts = pieces(count, values_each, multiple_of=8)
    assert [index for part in parts for index in range(count)[part]] == list(range(count))
    assert all(part.start % 8 == 0 and part.start < part.stop for part in parts)


@pytest.mark.parametrize("options", [{}, {"sources": 3, "denoise": True, "dereverb": True}])
def test_stems_do_not_depend_on_the_number_of_threads(options):
    mixture, results = make_scene(2, seconds=6).mixture, []
    for count in (1, 5):
        with limit_threads(count):
            results.append(bsscli.separate(mixture, 16000, **options).sources)
    np.testing.assert_array_equal(*results)


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, [2]),
        ("0::/", {"cpu.max": "max 100000"}, []),
        ("0::/pod/app", {"pod/app/cpu.max": "max 100000", "pod/cpu.max": "50000 100000"}, [1]),
        (  # inside a container, its own group is mounted as the root
            "3:cpuset:/x\n2:cpu,cpuacct:/docker/abc",
            {"cpu/cpu.cfs_quota_us": "300000", "cpu/cpu.cfs_period_us": "100000"},
            [3],
        ),
        ("1:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, []),
        ("nonsense", {}, []),
    ],
)
def test_quotas_are_read_from_both_versions_of_control_groups(tmp_path, groups, files, expected):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in {**files, "proc/self/cgroup": groups}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert cpu_quotas(tmp_path) == expected


def test_the_least_quota_caps_the_cores_unless_the_user_gives_a_number(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(threads, "cpu_quotas", lambda: [8, 3])
    assert available_threads() == 3
    with limit_threads(2):
        assert available_threads() == 2
    monkeypatch.setenv("OMP_NUM_THREADS", "5")
    assert available_threads() == 5


@two_cores
@pytest.mark.skipif(not hasattr(os, "sched_getaffinity"), reason="only Linux lets it choose")
def test_a_worker_keeps_off_one_core_and_the_caller_keeps_them_all():
    cores, both = os.sched_getaffinity(0), threading.Barrier(2, timeout=30)

    def allowed(_):
        both.wait()
        return os.sched_getaffinity(0)

    with limit_threads(2), worker_threads():
        callers, workers = parallel_map(allowed, range(2))
    assert callers == cores == os.sched_getaffinity(0)
    assert workers < cores and len(workers) == len(cores) - 1
