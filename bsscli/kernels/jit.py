"""Kernels: inner loops that are compiled on first use, and kept as machine code for the next run.

Importing numba takes longer than a short separation. So it is only the compiler, and a run that
finds all its kernels in the cache does without it.
"""

import ctypes
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import update_wrapper
from typing import Any, cast

import numpy as np

from bsscli.kernels import machine_code
from bsscli.kernels.roles import Function, role
from bsscli.progress import COMPILING, OnProgress

# Of an argument: a number's type, an array's (dtype, axes, is one row), a tuple's (length, kind).
Kind = Any

_NUMBERS: dict[Kind, Any] = {bool: ctypes.c_bool, int: ctypes.c_int64, float: ctypes.c_double}

loaded: list[str] = []  # the name of every kernel that was compiled or read, for each signature
_loading = threading.Lock()
_on_compiling: list[Callable[[], None]] = []


def inner(function: Function) -> Function:
    """A part of a kernel. It is compiled into its callers, and Python cannot call it."""
    return role("inner")(function)


def kernel(function: Function) -> Function:
    """It takes arrays, tuples of like arrays and plain numbers, and other threads run beside it.

    A kernel may add in any order. It makes no arrays and returns nothing, but fills its caller's.
    """
    return role("kernel")(cast("Function", _Kernel(function)))


class _Kernel:
    def __init__(self, function: Callable[..., object]) -> None:
        update_wrapper(self, function)
        self._function, self._entries = function, dict[tuple[Kind, ...], Callable[..., int]]()

    def __call__(self, *arguments: Any) -> None:
        kinds = tuple(map(_kind, arguments))
        if (self._entries.get(kinds) or self._load(kinds))(*arguments):
            raise RuntimeError(f"The kernel {self._function.__name__} raised an exception.")

    def _load(self, kinds: tuple[Kind, ...]) -> Callable[..., int]:
        with _loading:
            if kinds not in self._entries:
                address = machine_code.load(self._function, repr(kinds), lambda: self._built(kinds))
                taken = [_NUMBERS.get(kind, ctypes.py_object) for kind in kinds]
                self._entries[kinds] = ctypes.CFUNCTYPE(ctypes.c_int, *taken)(address)
                loaded.append(self._function.__name__)
        return self._entries[kinds]

    def _built(self, kinds: tuple[Kind, ...]) -> list[bytes]:
        while _on_compiling:
            _on_compiling.pop()()
        from bsscli.kernels.compiler import object_files

        return object_files(self, kinds)


def _kind(value: Any) -> Kind:
    if isinstance(value, np.ndarray):
        # Lanes go by the strides, so more axes need not be compiled for once more as a slice.
        return value.dtype, value.ndim, value.ndim == 1 and value.flags.c_contiguous
    if (own := type(value)) in _NUMBERS:
        return own
    if own is tuple and len(kinds := set(map(_kind, value))) == 1 and kinds.isdisjoint(_NUMBERS):
        return len(value), *kinds
    if isinstance(value, np.generic):
        return _kind(value.item())
    raise TypeError(f"A kernel cannot take {value!r}.")


@contextmanager
def announcing_compilation(on_progress: OnProgress) -> Iterator[None]:
    """Report the COMPILING stage once, if a kernel used inside is not in the cache."""

    def announce() -> None:
        on_progress(COMPILING, 0, 1)

    _on_compiling.append(announce)
    try:
        yield
    finally:
        with suppress(ValueError):
            _on_compiling.remove(announce)
