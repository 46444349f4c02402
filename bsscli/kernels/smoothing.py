"""Averages over neighbouring bins."""

import numpy as np

from bsscli.kernels.jit import kernel


def smooth_bins(values: np.ndarray, reach: int) -> np.ndarray:
    """The mean of each bin and those within `reach` of it, for non-negative (..., bin)."""
    rows = np.ascontiguousarray(values, np.float32).reshape(-1, values.shape[-1])
    return _moving_mean(rows, reach).reshape(values.shape)


@kernel
def _moving_mean(rows: np.ndarray, reach: int) -> np.ndarray:
    count, bins = rows.shape
    means = np.empty_like(rows)
    below = np.zeros(bins + 1)  # float64, so that a loud bin does not swamp the quiet ones after it
    for r in range(count):
        total = 0.0
        for f in range(bins):
            total += rows[r, f]
            below[f + 1] = total
        for f in range(bins):
            start, stop = max(f - reach, 0), min(f + reach + 1, bins)
            means[r, f] = (below[stop] - below[start]) / (stop - start)
    return means


@kernel
def sum_of_neighbours(values: np.ndarray, reach: int) -> np.ndarray:
    """For (bin, value), the sum over the bins within `reach`.

    The two adjacent bins are left out: a bin leaks into them, so they always agree with it.
    """
    bins, size = values.shape
    sums = np.empty_like(values)
    running = np.zeros(size, np.float32)
    for f in range(-reach, bins):
        for edge, sign in ((f + reach, 1), (f + 1, -1), (f - 2, 1), (f - reach - 1, -1)):
            if 0 <= edge < bins:
                for i in range(size):
                    running[i] += np.float32(sign) * values[edge, i]
        if f >= 0:
            for i in range(size):
                sums[f, i] = running[i]
    return sums
