"""The second pass of every iteration: the outputs' covariance, weighted by each source's model."""

from collections.abc import Sequence

import numpy as np

from bsscli.kernels.jit import kernel
from bsscli.kernels.planes import GROUP, aligned_zeros, strips
from bsscli.kernels.threads import parallel_map

# Covers float32 rounding in the sums. Being on the diagonal, it moves no fixed point.
DIAGONAL_LOADING = 1e-6


def weighted_covariances(
    y: np.ndarray, variances: Sequence[np.ndarray], noise: np.ndarray
) -> np.ndarray:
    """For each variance, the mean over frames of `(y yᴴ + noise) / variance`.

    A variance is (frame, bin), or (frame, 1) if it is the same in every bin. y is planes, `noise`
    is (row, row, bin), and the result (source, row, row, bin).
    """
    rows, _, bins = noise.shape
    variances = [np.ascontiguousarray(variance, np.float32) for variance in variances]
    covariances = np.empty((len(variances), rows, rows, bins), complex)

    def fill_strip(strip: slice) -> None:
        width = strip.stop - strip.start
        sums = aligned_zeros(2, rows, rows, width)
        for variance, covariance in zip(variances, covariances, strict=True):
            is_shared = variance.shape[1] == 1
            weights = np.zeros((GROUP, 1), np.float32) if is_shared else aligned_zeros(GROUP, width)
            total = _accumulate(y, variance, strip.start, weights, sums)
            _complete(sums, total, noise, len(variance), strip.start, width, covariance)

    parallel_map(fill_strip, strips(bins))
    return covariances


@kernel
def _accumulate(
    y: np.ndarray, variance: np.ndarray, first: int, weights: np.ndarray, sums: np.ndarray
) -> np.ndarray:
    """Sum the lower triangle into `sums`, a group of frames at a time. Returns the weights' sum."""
    sums.fill(0)
    total = np.zeros(weights.shape[1], np.float32)
    for t in range(0, len(variance), GROUP):
        for k in range(min(GROUP, len(variance) - t)):
            own, weight = variance[t + k, first if len(total) > 1 else 0 :], weights[k]
            for f in range(min(len(own), len(total))):
                weight[f] = np.float32(1) / own[f]
                total[f] += weight[f]
        for i in range(len(y)):
            for j in range(i + 1):
                _add_products(y[i], y[j], t, first, weights, sums[0, i, j], sums[1, i, j])
    return total if len(total) > 1 else np.full(sums.shape[3], total[0], np.float32)


@kernel
def _add_products(
    a: np.ndarray,
    b: np.ndarray,
    t: int,
    first: int,
    weights: np.ndarray,
    sum_re: np.ndarray,
    sum_im: np.ndarray,
) -> None:
    is_shared = weights.shape[1] == 1
    for f in range(len(sum_re)):
        re = im = np.float32(0)
        for k in range(GROUP):
            u, g = np.uint64(t + k), np.uint64(first + f)
            weight = weights[k, 0] if is_shared else weights[k, f]
            re += weight * (a[0, u, g] * b[0, u, g] + a[1, u, g] * b[1, u, g])
            im += weight * (a[1, u, g] * b[0, u, g] - a[0, u, g] * b[1, u, g])
        sum_re[f] += re
        sum_im[f] += im


@kernel
def _complete(
    sums: np.ndarray,
    total: np.ndarray,
    noise: np.ndarray,
    frames: int,
    first: int,
    width: int,
    covariance: np.ndarray,
) -> None:
    """From float32 sums of the lower triangle to whole matrices."""
    for i in range(len(noise)):
        for j in range(i + 1):
            scale = (1 + DIAGONAL_LOADING * (i == j)) / frames
            floor = noise[i, j, first:]
            lower, upper = covariance[i, j, first:], covariance[j, i, first:]
            for f in range(width):
                mean = scale * (complex(sums[0, i, j, f], sums[1, i, j, f]) + total[f] * floor[f])
                if i == j:  # a fused multiply-add leaves a trace of an imaginary part
                    mean = complex(mean.real, 0)
                lower[f], upper[f] = mean, mean.conjugate()
