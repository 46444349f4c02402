"""Sorting float32 by size, which is the order of their bits without the sign.

A radix sort, because NumPy's SIMD sorts are several times slower on some processors, and a bitonic
network across the lanes is slower without AVX-512. It moves indices of the smallest type that will
do, so that a row stays in the nearest cache.
"""

import numpy as np

from bsscli.kernels.jit import inner, kernel

# The three digits of a value's 31 bits: where each begins, and how many it counts.
LOW, MIDDLE, HIGH = (np.uint64(bit) for bit in (0, 11, 21))
MANY, FEW = np.uint64(2**11), np.uint64(2**10)


def sort_into_lanes(rows: np.ndarray, lanes: np.ndarray) -> np.ndarray:
    """Put each of the contiguous `rows` (row, point) in rising order into `lanes` (point, row).

    Returns the place that each value came to, (row, point). Ties keep their order.
    """
    count, points = rows.shape
    ranks = np.empty((count + 2, points), np.uint16 if points <= 2**16 else np.uint32)
    _sort(rows.view(np.uint32), np.empty(MANY + FEW + FEW, np.uint32), lanes.view(np.uint32), ranks)
    return ranks[:count]


@kernel
def _sort(rows: np.ndarray, places: np.ndarray, lanes: np.ndarray, ranks: np.ndarray) -> None:
    """The last two rows of `ranks` are room for the orders so far."""
    points, by_low, by_middle = np.uint64(rows.shape[1]), ranks[-2], ranks[-1]
    low, middle, high = places[:MANY], places[MANY:], places[MANY + FEW :]
    for r in range(len(rows)):
        values = rows[r]
        for i in range(len(places)):
            places[i] = 0
        for i in range(points):
            value = values[i]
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
            lanes[place, r] = value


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
