"""Lanes: 8 or 16 bins or frames that a kernel treats as one number, and the processor as SIMD.

A kernel is written as if for a single bin, and loops over the bins so many at a time:

    for first in range(0, bins, LANES):
        a, b = at(left, first), at(right, first)  # indexed without their last axis
        total = 0.0
        for k in range(size):
            total += a[k] * conj(b[k])

Lanes never mix, except in `summed`, so a result does not depend on how the bins were shared out.
They are as wide as LANES is in the kernel's file, which may have a number of its own.
Writing kernels needs only the names below. `arrays`, `values` and `unrolling` teach them to numba,
and are imported only for compiling.
"""

import ctypes
import math
from typing import Any

import numpy as np

from bsscli.kernels.lanes.functions import (
    conj,
    exp2,
    formula,
    log2,
    maximum,
    norm,
    sign,
    sqrt,
    summed,
    where,
)
from bsscli.kernels.machine_code import has_wide_vectors
from bsscli.kernels.roles import role

__all__ = [
    "LANES",
    "WIDEST",
    "at",
    "conj",
    "exp2",
    "formula",
    "local",
    "log2",
    "maximum",
    "norm",
    "plain_rows",
    "prefetch",
    "scratch",
    "sign",
    "sqrt",
    "summed",
    "unrolled",
    "where",
    "whole",
]

WIDEST = 16
LANES = WIDEST if has_wide_vectors() else 8
CACHE_LINE = 64  # bytes

# Lets kernels call a function of arrays of lanes, whose loops run as the kernel is compiled. It
# indexes them with plain integers, and a `local` array has a `len` there.
unrolled = role("unrolled")


def scratch(dtype: type, *shape: int, width: int = LANES) -> np.ndarray:
    """Room for `whole` lanes, not cleared, that starts on a cache line."""
    size = math.prod(shape) * width * np.dtype(dtype).itemsize
    memory = np.empty(size + CACHE_LINE, np.uint8)
    start = -ctypes.addressof(ctypes.c_char.from_buffer(memory.data)) % CACHE_LINE
    return np.ndarray((*shape, width), dtype, memory, start)


def plain_rows(array: np.ndarray, dtype: type) -> np.ndarray:
    """As `at` takes it. It is copied only if it must be."""
    array = np.asarray(array)
    is_plain = array.dtype == dtype and array.strides[-1] == array.itemsize
    return array if is_plain else np.ascontiguousarray(array, dtype)


@role("intrinsic")
def at(array: Any, first: Any) -> Any:
    """The lanes from `first` on, along the last axis. Those past its end read 0, and keep nothing.

    That axis must be contiguous. If it is the only one, `[()]` gives the lanes.
    """


@role("intrinsic")
def whole(array: Any) -> Any:
    """Of an array whose last axis is the lanes, as `scratch` makes it. It is quicker than `at`.

    Complex lanes lie in it as their real parts and then their imaginary ones.
    """


@role("intrinsic")
def local(dtype: Any, *sizes: Any) -> Any:
    """A few lanes of the kernel's own. They stay in registers if their loops have fixed lengths.

    The size of an axis is a constant, or a tuple that is as long.
    """


@role("intrinsic")
def prefetch(array: Any, index: Any) -> None:
    """Send for `array[index]`, which is needed soon. It need not exist."""
