"""Spreading work over cores. The split never changes a result, only how soon it comes."""

import math
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from contextvars import ContextVar
from functools import cache, partial
from itertools import islice, pairwise
from pathlib import Path, PurePosixPath
from typing import Any, TypeVar

from bsscli.kernels.blas import limit_blas
from bsscli.kernels.pool import Pool

Item = TypeVar("Item")
Result = TypeVar("Result")

TASK_VALUES = 180_000  # a pass over so many takes several times as long as waking a thread

_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)
_pool: ContextVar[Pool | None] = ContextVar("pool", default=None)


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
        # SciPy brings a BLAS of its own, and is imported only when it is needed.
        with limit_blas(count, also_if_loaded_later=True):
            yield
    finally:
        _limit.reset(token)


@contextmanager
def worker_threads() -> Iterator[None]:
    """Let `parallel_map` use all available threads. BLAS gets one, so as not to compete."""
    if _pool.get():
        yield
        return
    with limit_blas(1), closing(Pool(available_threads())) as pool:
        token = _pool.set(pool)
        try:
            yield
        finally:
            _pool.reset(token)


def parallel_map(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`map`, on the worker threads if there are any. Maps inside it share the same threads."""
    tasks, pool = list(items), _pool.get()
    return pool.map(function, tasks) if pool else [function(task) for task in tasks]


def parallel_stream(
    function: Callable[[Item], Result], items: Iterable[Item], at_once: int = 4
) -> Iterator[Result]:
    """The same for a pass over a long recording: only so many results are made and held at once."""
    waiting, count = iter(items), min(at_once, available_threads() if _pool.get() else 1)
    while some := list(islice(waiting, count)):
        results = parallel_map(function, some)[::-1]
        while results:
            yield results.pop()


def overlapped(
    make: Callable[[Item], Any], use: Callable[[Item, Any], object], items: Sequence[Item]
) -> None:
    """`use(item, make(item))` for each in order. One is used while the next is made."""
    tasks: list[Callable[[], Any]] = []
    for item in items:
        tasks = [partial(make, item), *tasks]
        made = parallel_map(lambda task: task(), tasks)[0]
        tasks = [partial(use, item, made)]
    for task in tasks:
        task()


def pieces(count: int, values_each: int, multiple_of: int = 1) -> list[slice]:
    """`range(count)` in parts that are each worth a task, if an item has so many values to work on.

    They do not depend on the number of cores, since the order of a sum would then do so too.
    """
    wanted = count * values_each / TASK_VALUES
    if wanted < 1:
        return [slice(0, count)] if count else []
    parts = 2 * math.ceil(wanted / 2)  # an even number suits any laptop
    starts = {round(count * n / parts / multiple_of) * multiple_of for n in range(parts)}
    return [slice(*ends) for ends in pairwise(sorted({min(n, count) for n in (*starts, count)}))]
