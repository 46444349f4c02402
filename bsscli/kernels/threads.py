"""Spreading work over cores. The split never changes a result, only how soon it comes."""

import math
import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar, copy_context
from functools import cache, lru_cache
from pathlib import Path, PurePosixPath
from typing import TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

# What each kind of BLAS reads as it is loaded.
_BLAS_VARIABLES = (
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)

_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)
_workers: ContextVar[tuple[ThreadPoolExecutor, ...]] = ContextVar("workers", default=())


def available_threads() -> int:
    """The limit in force, or OMP_NUM_THREADS, or the cores that this process may use."""
    if limit := _limit.get():
        return limit
    requested = os.environ.get("OMP_NUM_THREADS", "")
    if requested.isdecimal() and int(requested):
        return int(requested)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([cores or 1, *cpu_quotas()])


@cache
def cpu_quotas(root: Path = Path("/")) -> list[int]:
    """The cores' worth of time that each Linux control group around this process allows.

    A container with a quota still sees all of its host's cores.
    """
    quotas = []
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers and "cpu" not in controllers.split(","):
                continue
            is_version_1 = bool(controllers)
            files = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if is_version_1 else ("cpu.max",)
            mount = root / "sys/fs/cgroup" / ("cpu" if is_version_1 else "")
            path = PurePosixPath(group.lstrip("/"))
            quotas += [_quota(mount / each, files) for each in (path, *path.parents)]
    return [quota for quota in quotas if quota]


def _quota(group: Path, files: Iterable[str]) -> int | None:
    try:
        allowed, period = map(int, " ".join((group / name).read_text() for name in files).split())
    except (OSError, ValueError):  # no such group here, or "max"
        return None
    return math.ceil(allowed / period) if allowed > 0 else None


@contextmanager
def limit_threads(count: int) -> Iterator[None]:
    """Hold the engine and BLAS to `count` threads, also a BLAS that is loaded meanwhile."""
    token = _limit.set(count)
    try:
        with _blas_limit.held(count):
            yield
    finally:
        _limit.reset(token)


class _BlasLimit:
    """BLAS has one limit for the process, so the first job's stays until the last job ends."""

    def __init__(self) -> None:
        self._lock, self._holders, self._undo = threading.Lock(), 0, ExitStack()

    @contextmanager
    def held(self, count: int) -> Iterator[None]:
        with self._lock:
            if not self._holders:
                self._undo.enter_context(_blas().limit(limits=count))
                # SciPy brings a BLAS of its own, and is imported only when it is needed.
                self._undo.enter_context(_environment(dict.fromkeys(_BLAS_VARIABLES, str(count))))
            self._holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                if not self._holders:
                    self._undo.close()


_blas_limit = _BlasLimit()


@contextmanager
def _environment(values: dict[str, str]) -> Iterator[None]:
    before = {name: os.environ[name] for name in values if name in os.environ}
    os.environ.update(values)
    try:
        yield
    finally:
        for name in values:
            os.environ.pop(name, None)
        os.environ.update(before)


@contextmanager
def worker_threads(tasks: int) -> Iterator[None]:
    """Let `parallel_map` run up to `tasks` at once. BLAS gets one thread, so as not to compete."""
    with _blas().limit(limits=1), ExitStack() as stack:
        count = min(available_threads(), tasks) - 1  # the caller's thread works too
        token = _workers.set(
            tuple(stack.enter_context(ThreadPoolExecutor(1)) for _ in range(count))
        )
        try:
            yield
        finally:
            _workers.reset(token)


def parallel_map(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`map`, on the worker threads if there are any.

    The same position always goes to the same thread, whose cache may still hold its data.
    """
    tasks, workers = list(items), _workers.get()
    if not workers or len(tasks) < 2:
        return list(map(function, tasks))
    inside = copy_context()  # all threads are busy, so a task must neither start nor wait for any
    inside.run(_workers.set, ())
    inside.run(_limit.set, 1)
    turn = len(workers) + 1
    futures = {
        i: workers[i % turn - 1].submit(inside.copy().run, function, task)
        for i, task in enumerate(tasks)
        if i % turn
    }
    own = {i: inside.run(function, task) for i, task in enumerate(tasks) if i not in futures}
    return [own[i] if i in own else futures[i].result() for i in range(len(tasks))]


def _blas() -> ThreadpoolController:
    return _find_libraries(len(sys.modules))


@lru_cache(maxsize=1)
def _find_libraries(modules_imported: int) -> ThreadpoolController:
    """Takes milliseconds, so it is done again only after an import, which may have added one."""
    return ThreadpoolController()
