"""Sorting rows of non-negative float32, with each value's origin carried along.

A radix sort, because NumPy's SIMD sort of 64-bit keys is three times slower on some processors.
"""

import numpy as np

from bsscli.kernels.jit import kernel

DIGIT_BITS = 11
DIGIT_MASK = np.uint64(2**DIGIT_BITS - 1)


@kernel
def sort_rows(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row in rising order, and the index that each value had. Both are (point, row)."""
    rows, points = values.shape
    bits = values.view(np.uint32)  # non-negative floats sort as their bits do
    ordered, origins = np.empty((points, rows), np.uint32), np.empty((points, rows), np.uint32)
    keys, spare = np.empty(points, np.uint64), np.empty(points, np.uint64)
    for r in range(rows):
        for i in range(points):
            keys[i] = np.uint64(bits[r, i]) << np.uint64(32) | np.uint64(i)
        for shift in range(32, 64, DIGIT_BITS):
            _order_by_digit(keys, np.uint64(shift), spare)
            keys, spare = spare, keys
        for i in range(points):
            ordered[i, r], origins[i, r] = keys[i] >> np.uint64(32), np.uint32(keys[i])
    return ordered.view(np.float32), origins


@kernel
def unsort_rows(values: np.ndarray, origins: np.ndarray) -> np.ndarray:
    """(point, row) values in the order of `sort_rows`, back to (row, point) as it was before."""
    points, rows = values.shape
    unsorted = np.empty((rows, points), np.float32)
    for i in range(points):
        for r in range(rows):
            unsorted[r, origins[i, r]] = values[i, r]
    return unsorted


@kernel
def _order_by_digit(keys: np.ndarray, shift: np.uint64, ordered: np.ndarray) -> None:
    """A stable counting sort."""
    places = np.zeros(2**DIGIT_BITS, np.uint32)
    for key in keys:
        places[key >> shift & DIGIT_MASK] += 1
    total = 0
    for digit in range(len(places)):
        places[digit], total = total, total + places[digit]
    for key in keys:
        ordered[places[key >> shift & DIGIT_MASK]] = key
        places[key >> shift & DIGIT_MASK] += 1
