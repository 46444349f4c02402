"""Limiting the threads of NumPy's and SciPy's BLAS, and leaving them as they were found."""

import os
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache

from threadpoolctl import ThreadpoolController

# What each kind of BLAS reads as it is loaded.
_VARIABLES = (
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


class _BlasLimit:
    """Most kinds of BLAS have one limit for the process, so it stays until the last call ends."""

    def __init__(self) -> None:
        self._lock, self._holders = threading.Lock(), 0
        self._found: dict[str, int] = {}  # each library's own count, by its path
        self._environment: dict[str, str | None] = {}  # as it was, while we have changed it

    @contextmanager
    def __call__(self, count: int, *, also_if_loaded_later: bool = False) -> Iterator[None]:
        with self._lock:
            self._note_counts()
            if not self._holders:
                _set_for_process(dict.fromkeys(self._found, count))
            if also_if_loaded_later and not self._environment:
                self._environment = {name: os.environ.get(name) for name in _VARIABLES}
                os.environ.update(dict.fromkeys(_VARIABLES, str(count)))
            self._holders += 1
        try:
            with _libraries().limit(limits=count):  # some kinds have a limit for each thread
                yield
        finally:
            with self._lock:
                self._holders -= 1
                if not self._holders:
                    self._restore()

    def _note_counts(self) -> None:
        """One that was loaded under our environment would otherwise have had the others' count."""
        usual = max(self._found.values(), default=0) if self._environment else 0
        for library in _libraries().lib_controllers:
            self._found.setdefault(library.filepath, usual or library.num_threads)

    def _restore(self) -> None:
        self._note_counts()
        _set_for_process(self._found)
        for name, value in self._environment.items():
            os.environ.pop(name, None)
            if value is not None:
                os.environ[name] = value
        self._found, self._environment = {}, {}


limit_blas = _BlasLimit()


def _set_for_process(counts: Mapping[str, int]) -> None:
    """From a passing thread: threadpoolctl heeds no other while the one that set a limit lives."""

    libraries = _libraries().select(filepath=list(counts)).lib_controllers

    def set_all() -> None:
        for library in libraries:
            library.set_num_threads(counts[library.filepath])

    thread = threading.Thread(target=set_all)
    thread.start()
    thread.join()


def _libraries() -> ThreadpoolController:
    return _find_libraries(len(sys.modules))


@lru_cache(maxsize=1)
def _find_libraries(modules_imported: int) -> ThreadpoolController:
    """Takes milliseconds, so it is done again only after an import, which may have added one."""
    return ThreadpoolController().select(user_api="blas")
