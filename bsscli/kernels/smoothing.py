"""Averages over neighbouring bins."""

import numpy as np

from bsscli.kernels.jit import kernel
from bsscli.kernels.lanes import LANES, at


def smooth_bins(values: np.ndarray, reach: int) -> np.ndarray:
    """The mean of each bin and those within `reach` of it, for non-negative (..., bin)."""
    bins = values.shape[-1]
    rows, index = np.ascontiguousarray(values, np.float32).reshape(-1, bins), np.arange(bins)
    shares = 1 / (np.minimum(index + reach + 1, bins) - np.maximum(index - reach, 0))
    means = np.empty_like(rows)
    # Float64, so that a loud bin does not swamp the quiet ones after it.
    _moving_mean(rows, reach, shares, np.zeros(bins + 2 * reach + 1), means)
    return means.reshape(values.shape)


@kernel
def _moving_mean(
    rows: np.ndarray, reach: int, shares: np.ndarray, below: np.ndarray, means: np.ndarray
) -> None:
    count, bins = rows.shape
    for r in range(count):
        total = 0.0
        for f in range(bins + reach):
            total += rows[r, f] if f < bins else 0
            below[reach + 1 + f] = total
        for first in range(0, bins, LANES):
            inside = at(below, first + 2 * reach + 1)[()] - at(below, first)[()]
            at(means, first)[r] = inside * at(shares, first)[()]
