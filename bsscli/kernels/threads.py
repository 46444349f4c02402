"""Spreading work over cores. The split never changes a result, only how soon it comes."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController, threadpool_limits

Item = TypeVar("Item")
Result = TypeVar("Result")

_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)
_workers: ContextVar[tuple[ThreadPoolExecutor, ...]] = ContextVar("workers", default=())


def available_threads() -> int:
    """The limit in force, or OMP_NUM_THREADS, or the cores that this process may use."""
    if limit := _limit.get():
        return limit
    requested = os.environ.get("OMP_NUM_THREADS", "")
    if requested.isdecimal() and int(requested):
        return int(requested)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def limit_threads(count: int) -> Iterator[None]:
    """Hold the engine and BLAS to `count` threads."""
    token = _limit.set(count)
    try:
        with threadpool_limits(count):
            yield
    finally:
        _limit.reset(token)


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
    turn = len(workers) + 1
    futures = {
        i: workers[i % turn - 1].submit(function, task) for i, task in enumerate(tasks) if i % turn
    }
    own = {i: function(task) for i, task in enumerate(tasks) if i not in futures}
    return [own[i] if i in own else futures[i].result() for i in range(len(tasks))]


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()  # finding the libraries takes milliseconds
