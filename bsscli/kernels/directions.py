"""The few strongest directions of a covariance in each bin, by orthogonal iteration.

It is many times quicker than finding them all. Two directions of nearly equal power may still be
mixed at the end, but then either would do.
"""

import numpy as np

from bsscli.kernels.jit import kernel
from bsscli.kernels.lanes import LANES, at, conj, norm, scratch, sqrt, whole
from bsscli.kernels.threads import parallel_map, pieces

STEPS = 12


def strongest_rows(covariance: np.ndarray, count: int) -> np.ndarray:
    """Orthonormal rows (row, channel, bin) that draw the most power from it, strongest first."""
    channels, _, bins = covariance.shape
    # Any guess will do that lacks no direction, and noise lacks none.
    guess = np.random.default_rng(0).normal(size=(count, channels))
    rows = np.empty((count, channels, bins), complex)
    covariance = np.ascontiguousarray(covariance, complex)

    def fill(strip: slice) -> None:
        room = scratch(complex, channels + count + 1, channels)
        _iterate(covariance, guess, strip.start, strip.stop, room, rows)

    parallel_map(fill, pieces(bins, STEPS * count * channels**2 // 4, LANES))
    return rows


@kernel
def _iterate(
    covariance: np.ndarray,
    guess: np.ndarray,
    start: int,
    stop: int,
    room: np.ndarray,
    rows: np.ndarray,
) -> None:
    count, size, _ = rows.shape
    columns, found, new = whole(room[:size]), whole(room[size:]), whole(room)[size + count]
    for first in range(start, stop, LANES):
        for j in range(size):
            for i in range(size):
                columns[j, i] = at(covariance, first)[i, j]
            for n in range(count):
                found[n, j] = guess[n, j]
        for _ in range(STEPS):
            for n in range(count):
                for j in range(size):
                    total = 0.0
                    for i in range(size):
                        total += found[n, i] * columns[j, i]
                    new[j] = total
                for earlier in range(n):  # Gram-Schmidt
                    overlap = 0.0
                    for j in range(size):
                        overlap += new[j] * conj(found[earlier, j])
                    for j in range(size):
                        new[j] -= overlap * found[earlier, j]
                power = 0.0
                for j in range(size):
                    power += norm(new[j])
                scale = 1 / sqrt(power)
                for j in range(size):
                    found[n, j] = scale * new[j]
        for n in range(count):
            for j in range(size):
                at(rows, first)[n, j] = found[n, j]
