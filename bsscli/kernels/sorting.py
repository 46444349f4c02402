"""Sorting non-negative float32, which sort as their bits do.

A radix sort, because NumPy's SIMD sorts are several times slower on some processors. It moves
indices of the smallest type that will do, so that a row stays in the nearest cache.
"""

import numpy as np

from bsscli.kernels.jit import inner, kernel

SIGN = np.uint32(2**31)
# The three digits of a value's 31 bits: where each begins, and how many it counts.
LOW, MIDDLE, HIGH = (np.uint64(bit) for bit in (0, 11, 21))
MANY, FEW = np.uint64(2**11), np.uint64(2**10)


def sort_together(a: np.ndarray, b: np.ndarray, line: np.ndarray) -> np.ndarray:
    """Begin each row of `line` with that row of `a` and `b`, by rising size, `b` negated.

    Returns the places that they came to: those of `a`, then those of `b`. Ties keep their order.
    """
    points = 2 * a.shape[1]
    ranks = np.empty((len(a) + 2, points), np.uint16 if points <= 2**16 else np.uint32)
    room = np.empty(points, np.uint32), np.empty((3, MANY), np.uint32)
    _sort(a.view(np.uint32), b.view(np.uint32), *room, line.view(np.uint32), ranks)
    return ranks[:-2]


@kernel
def _sort(
    a: np.ndarray,
    b: np.ndarray,
    values: np.ndarray,
    places: np.ndarray,
    line: np.ndarray,
    ranks: np.ndarray,
) -> None:
    """The last two rows of `ranks` are room for the orders so far."""
    half, points = np.uint64(a.shape[1]), np.uint64(len(values))
    low, middle, high = places[0], places[1], places[2]
    by_low, by_middle = ranks[-2], ranks[-1]
    for r in range(len(a)):
        for digit in range(MANY):
            low[digit] = middle[digit] = high[digit] = 0
        for i in range(points):
            values[i] = value = np.uint32(a[r, i] if i < half else b[r, i - half] | SIGN)
            low[_digit(value, LOW, MANY)] += 1
            middle[_digit(value, MIDDLE, FEW)] += 1
            high[_digit(value, HIGH, FEW)] += 1
        _add_up(low, MANY)
        _add_up(middle, FEW)
        _add_up(high, FEW)

        for i in range(points):
            by_low[_take(low, _digit(values[i], LOW, MANY))] = i
        for i in range(points):
            origin = by_low[i]
            by_middle[_take(middle, _digit(values[origin], MIDDLE, FEW))] = origin
        for i in range(points):
            origin = by_middle[i]
            value = values[origin]
            ranks[r, origin] = place = _take(high, _digit(value, HIGH, FEW))
            line[r, place] = value


@inner
def _digit(value: np.uint32, shift: np.uint64, digits: np.uint64) -> np.uint64:
    return np.uint64(value) >> shift & digits - np.uint64(1)


@inner
def _add_up(counts: np.ndarray, digits: np.uint64) -> None:
    """From how often each digit occurs to its first place."""
    total = 0
    for digit in range(digits):
        counts[digit], total = total, total + counts[digit]


@inner
def _take(places: np.ndarray, digit: np.uint64) -> np.uint32:
    place = places[digit]
    places[digit] = place + 1
    return place
