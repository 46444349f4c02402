"""From weighted sums over frames to covariances that can be inverted, for either kernel."""

import numpy as np

from bsscli.kernels.jit import inner
from bsscli.kernels.lanes import conj

# Covers float32 rounding in the sums. Being on the diagonal, it moves no fixed point.
DIAGONAL_LOADING = 1e-6


@inner
def store_loaded_means(
    sums: np.ndarray,
    totals: np.ndarray,
    d: np.ndarray,
    noise: np.ndarray,
    sizes: tuple[int, int, int, int],
    result: np.ndarray,
) -> None:
    """Fill `result` (source, row, row) from the lower triangle of `sums` (row, row, source).

    White `noise` is added as `d` passes it, under each source's total weight in `totals`.
    """
    sources, rows, channels, frames = sizes
    for i in range(rows):
        for j in range(i + 1):
            floor = 0.0
            for m in range(channels):
                floor += d[i, m] * conj(d[j, m])
            floor *= noise
            for n in range(sources):
                mean = (sums[i, j, n] + totals[n] * floor) * (1 / frames)
                result[n, j, i] = conj(mean)
                result[n, i, j] = mean if i != j else mean.real * (1 + DIAGONAL_LOADING)
