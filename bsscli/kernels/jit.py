"""Compiling the inner loops, keeping the result for the next run, and saying when it happens."""

import hashlib
import inspect
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import event

from bsscli.kernels.internals import FunctionCache, IndexDataCacheFile, global_compiler_lock
from bsscli.progress import COMPILING, OnProgress

Function = TypeVar("Function", bound=Callable[..., object])

_CACHE_PREFIX = "kernels-"
_OPTIONS = {
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc"},
    "no_cfunc_wrapper": True,
    "no_rewrites": True,
    "_nrt": False,
}


def kernel(function: Function) -> Function:
    """Compile on first use, to code that other threads can run beside.

    A kernel may add in any order. It makes no arrays but fills its caller's, which compiles sooner.
    """
    with _our_settings():
        compiled = numba.njit(function, nogil=True, **_OPTIONS)
    compiled.compile = _our_settings()(compiled.compile)
    with suppress(RuntimeError, OSError):  # there is nowhere to keep a cache
        compiled._cache = _KernelCache(function)
    return compiled


def inner(function: Function) -> Function:
    """A part of a kernel. It is compiled into its callers, and Python cannot call it."""
    with _our_settings():
        return numba.njit(function, no_cpython_wrapper=True, forceinline=True, **_OPTIONS)


@contextmanager
def _our_settings() -> Iterator[None]:
    """numba's settings are the whole process's. The lock keeps ours from others' code."""
    config = numba.config
    with global_compiler_lock:
        before = config.OPT, config.LOOP_VECTORIZE, config.DISABLE_JIT
        # Kernels bring their own SIMD, so searching for more would only slow the first run.
        config.OPT, config.LOOP_VECTORIZE = min(config.OPT, type(config.OPT)(2)), False
        config.DISABLE_JIT = False  # lanes exist only in compiled code
        try:
            yield
        finally:
            config.OPT, config.LOOP_VECTORIZE, config.DISABLE_JIT = before


class _KernelCache(FunctionCache):
    """numba's cache, which lies beside the source or else in the user's cache folder.

    numba only notices a change to a kernel's own file, though callees and constants from other
    files are compiled into it. So each version of all the kernels gets a folder of its own.
    A cache only saves time: if it cannot be read or written, the kernel is compiled.
    """

    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(function)
        digest = _digest_of_sources(Path(inspect.getfile(function)).parent)
        self._folder = Path(self.cache_path, _CACHE_PREFIX + digest)
        self._cache_file = IndexDataCacheFile(self._folder, self._impl.filename_base, digest)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            # numba would first load all that it needs for compiling, which takes half a second.
            return self._load_overload(signature, context)
        except Exception:  # unpickling a damaged file can raise anything
            with suppress(OSError):
                self.flush()  # so that what is compiled now can be saved
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            for folder in self._folder.parent.glob(f"{_CACHE_PREFIX}*"):
                if folder != self._folder:
                    shutil.rmtree(folder, ignore_errors=True)
            self._folder.mkdir(exist_ok=True)
            super().save_overload(signature, compiled)


@cache
def _digest_of_sources(folder: Path) -> str:
    sources = [path.read_bytes() for path in sorted(folder.rglob("*.py"))]
    if not sources:
        raise FileNotFoundError(folder)  # a zipped install, whose changes we could not see
    return hashlib.sha256(b"\0".join([numba.__version__.encode(), *sources])).hexdigest()[:16]


@contextmanager
def announcing_compilation(on_progress: OnProgress) -> Iterator[None]:
    """Report the COMPILING stage once, if a kernel used inside is not in the cache."""

    class Announcer(event.Listener):
        announced = False

        def on_start(self, _: object) -> None:
            if not self.announced:
                self.announced = True
                on_progress(COMPILING, 0, 1)

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Announcer()):
        yield
