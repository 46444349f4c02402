"""Sorting non-negative float32, with each value's origin carried along.

A radix sort, because NumPy's SIMD sort of 64-bit keys is three times slower on some processors.
"""

import numpy as np

from bsscli.kernels.jit import inner, kernel

# The three digits of a key's 31 bits of value: where each begins, and how many it counts.
LOW, MIDDLE, HIGH = (np.uint64(bit) for bit in (32, 42, 52))
FEW, MANY = 2**10, 2**11


def sort_together(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Each row of float32 `a` and `b` side by side, in rising order, as uint64 keys.

    A key has the value's bits in its upper half, and its former column in the lower.
    """
    keys = np.empty((len(a) + 1, a.shape[1] + b.shape[1]), np.uint64)
    _sort(a.view(np.uint32), b.view(np.uint32), np.empty((3, MANY), np.uint32), keys)
    return keys[:-1]


@kernel
def _sort(a: np.ndarray, b: np.ndarray, places: np.ndarray, keys: np.ndarray) -> None:
    """Non-negative floats sort as their bits do. A row passes to and from the one below it."""
    half, points = np.uint64(a.shape[1]), np.uint64(keys.shape[1])
    for r in range(len(a)):
        for digit in range(MANY):
            places[0, digit] = places[1, digit] = places[2, digit] = 0
        own, below = keys[r], keys[r + 1]
        for i in range(points):
            below[i] = key = np.uint64(a[r, i] if i < half else b[r, i - half]) << LOW | i
            places[0, key >> LOW & np.uint64(FEW - 1)] += 1
            places[1, key >> MIDDLE & np.uint64(FEW - 1)] += 1
            places[2, key >> HIGH & np.uint64(MANY - 1)] += 1
        _order_by_digit(below, LOW, FEW, places[0], own)
        _order_by_digit(own, MIDDLE, FEW, places[1], below)
        _order_by_digit(below, HIGH, MANY, places[2], own)


@inner
def _order_by_digit(
    keys: np.ndarray, shift: np.uint64, digits: int, places: np.ndarray, ordered: np.ndarray
) -> None:
    """A stable counting sort. `places` comes with how often each digit occurs."""
    total = 0
    for each in range(digits):
        places[each], total = total, total + places[each]
    for i in range(len(keys)):
        key = keys[i]
        digit = key >> shift & np.uint64(digits - 1)
        place = places[digit]
        places[digit], ordered[place] = place + 1, key
