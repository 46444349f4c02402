"""No more threads are used than were asked for, or than a container allows."""

import os
import subprocess
import sys
import threading

import pytest

from bsscli.kernels import threads
from bsscli.kernels.threads import (
    available_threads,
    cpu_quotas,
    limit_threads,
    parallel_map,
    worker_threads,
)

LATE_SCIPY = """
import numpy, threadpoolctl
from bsscli.kernels.threads import limit_threads
with limit_threads(1):
    import scipy.linalg
    print(*{library["num_threads"] for library in threadpoolctl.threadpool_info()})
"""


def test_the_limit_holds_for_a_blas_that_is_loaded_late():
    environment = {**os.environ, "OMP_NUM_THREADS": "2", "OPENBLAS_NUM_THREADS": "2"}
    counts = subprocess.check_output([sys.executable, "-c", LATE_SCIPY], env=environment, text=True)
    assert counts.split() == ["1"]


def test_the_limit_stays_until_the_last_of_overlapping_jobs_ends(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "7")
    first, second = threads._blas_limit.held(1), threads._blas_limit.held(1)
    first.__enter__()
    with second:
        first.__exit__(None, None, None)
        assert os.environ["OPENBLAS_NUM_THREADS"] == "1"
    assert os.environ["OPENBLAS_NUM_THREADS"] == "7"


def test_a_map_inside_a_task_stays_on_the_tasks_thread(monkeypatch):
    def threads_used(_):
        with worker_threads():
            return set(parallel_map(lambda _: threading.get_ident(), range(4)))

    monkeypatch.setenv("OMP_NUM_THREADS", "4")
    with limit_threads(2), worker_threads():
        first, second = parallel_map(threads_used, range(2))
    assert first == {threading.get_ident()} != second
    assert len(second) == 1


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
