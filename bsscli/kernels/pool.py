"""Threads that share the tasks of maps, also of maps inside those tasks.

A `ThreadPoolExecutor` cannot do this: once all its threads wait for inner tasks, none runs them.
Here a thread that waits for its map works on it meanwhile.
"""

import ctypes
import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from contextvars import ContextVar, copy_context
from typing import Any

_C_LIBRARY: Any = ctypes.PyDLL(None) if hasattr(os, "sched_setaffinity") else None


class _Map:
    def __init__(self, function: Callable[[Any], Any], items: Sequence[Any]) -> None:
        self.function, self.items = function, items
        self.results: list[Any] = [None] * len(items)
        self.errors: dict[int, BaseException] = {}
        self.started = self.ended = 0
        self.lineage: tuple[object, ...] = (*_lineage.get(), object())  # outer maps', then its own
        self.context = copy_context()
        self.context.run(_lineage.set, self.lineage)

    @property
    def has_tasks(self) -> bool:
        return self.started < len(self.items) and not self.errors

    @property
    def is_done(self) -> bool:
        return self.ended == self.started and not self.has_tasks

    def run(self, index: int) -> None:
        try:
            self.results[index] = self.context.copy().run(self.function, self.items[index])
        except BaseException as error:  # it is raised again in the thread that waits for the map
            self.errors[index] = error


_lineage: ContextVar[tuple[object, ...]] = ContextVar("lineage", default=())


class Pool:
    def __init__(self, threads: int) -> None:
        """`threads` counts the caller's. The others start when there is work for them."""
        self._size, self._is_closed = threads, False
        self._workers: list[threading.Thread] = []
        self._maps: list[_Map] = []
        self._changed = threading.Condition()
        self._caller, self._avoided = threading.get_ident(), (-1, 0)  # a core; by so many workers

    def map(self, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        if min(self._size, len(items)) < 2:
            return [function(item) for item in items]
        own = _Map(function, items)
        try:
            with self._changed:
                if self._is_closed:
                    raise CancelledError
                own.started = 1  # ours: if others took all, this thread would stand idle
                self._maps.append(own)
                wanted = sum(len(each.items) - each.ended for each in self._maps)
                while len(self._workers) < min(self._size, wanted) - 1:
                    self._workers.append(threading.Thread(target=self._work, daemon=True))
                    self._workers[-1].start()
                self._keep_apart()
                self._changed.notify_all()
            self._run(own, 0)
            self._work(own)
        finally:
            with self._changed:
                self._maps = [each for each in self._maps if each is not own]
        if own.errors:
            raise own.errors[min(own.errors)]
        if not own.is_done:
            raise CancelledError
        return own.results

    def close(self) -> None:
        """Start no more tasks, and wait for those that are running."""
        with self._changed:
            self._is_closed = True
            self._changed.notify_all()
        for worker in self._workers:
            worker.join()

    def _keep_apart(self) -> None:
        """Keep the workers off the caller's core.

        In a virtual machine Linux takes an idle core for a busy one, and wakes a thread on its
        waker's core. The two then take turns there, for longer than most maps last.
        """
        if not hasattr(os, "sched_setaffinity") or threading.get_ident() != self._caller:
            return
        with suppress(OSError, AttributeError):  # a sandbox, or another C library
            if (state := (_C_LIBRARY.sched_getcpu(), len(self._workers))) != self._avoided:
                self._avoided, others = state, os.sched_getaffinity(0) - {state[0]}
                for worker in self._workers:
                    os.sched_setaffinity(worker.native_id or 0, others)

    def _work(self, own: _Map | None = None) -> None:
        while self._run_next(own):
            pass

    def _run_next(self, own: _Map | None) -> bool:
        """A thread in a map runs only what that map waits for: other tasks might want its locks."""
        with self._changed:
            while True:
                if self._is_closed or (own and own.is_done):
                    return False
                allowed = (m for m in self._maps if not own or own.lineage[-1] in m.lineage)
                if chosen := next((m for m in allowed if m.has_tasks), None):
                    break
                self._changed.wait()
            index, chosen.started = chosen.started, chosen.started + 1
        self._run(chosen, index)
        return True

    def _run(self, chosen: _Map, index: int) -> None:
        chosen.run(index)
        with self._changed:
            chosen.ended += 1
            if chosen.is_done:
                self._changed.notify_all()
