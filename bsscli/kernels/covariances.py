"""The second pass of every iteration: the outputs' covariance, weighted by each source's model."""

from collections.abc import Sequence

import numpy as np

from bsscli.kernels.blocks import AHEAD, CHUNK
from bsscli.kernels.demixing import outputs
from bsscli.kernels.few_channels import FEW, accumulate_few
from bsscli.kernels.jit import kernel
from bsscli.kernels.lanes import LANES, at, conj, local, prefetch, scratch, whole
from bsscli.kernels.loading import store_loaded_means
from bsscli.kernels.threads import parallel_map, pieces

TOGETHER = LANES // 2  # sources whose sums stay in registers; wide vectors come with twice as many


def weighted_covariances(
    rows: np.ndarray,
    x: np.ndarray,
    noise: np.ndarray,
    variances: Sequence[np.ndarray],
    strip: slice,
) -> np.ndarray:
    """For each variance, the mean over frames of `y yᴴ / variance`: (source, row, row, strip).

    `y = rows @ x` as in `demix`, noise included. A variance is contiguous float32 (frame, bin),
    or (frame, 1) if it is the same in every bin. The strip starts on a whole block.
    """
    count, channels, _ = rows.shape
    sources = len(variances)
    padded = sources + -sources % min(sources, TOGETHER)
    covariances = np.empty((sources, count, count, strip.stop - strip.start), complex)
    rows = np.ascontiguousarray(rows, complex)
    is_few = sources == count == channels <= FEW and len({v.shape for v in variances}) == 1

    def fill(part: slice) -> None:
        bins = (strip.start, strip.start + part.start, strip.start + part.stop)
        if is_few:
            accumulate_few(rows, x, noise, (*variances,), *bins, covariances)
            return
        d, y = scratch(np.complex64, count, channels), scratch(np.complex64, count, CHUNK)
        weights = scratch(np.float32, CHUNK + 1, padded)  # and last, their sum
        weights.fill(0)
        sums = scratch(np.complex64, count, count, padded)
        _accumulate(rows, x, noise, (*variances,), *bins, d, y, weights, sums, covariances)

    parallel_map(fill, pieces(covariances.shape[3], count * channels * x.shape[1] // 8, LANES))
    return covariances


@kernel
def _accumulate(
    rows: np.ndarray,
    blocks: np.ndarray,
    noise: np.ndarray,
    variances: tuple[np.ndarray, ...],
    origin: int,
    start: int,
    stop: int,
    d_room: np.ndarray,
    y_room: np.ndarray,
    weights_room: np.ndarray,
    sums_room: np.ndarray,
    covariances: np.ndarray,
) -> None:
    """For the bins from `start` to `stop`. Those of `covariances` begin at `origin`."""
    count, channels, _ = rows.shape
    sources, frames = len(variances), len(variances[0])
    group = min(sources, TOGETHER)  # a tuple's length is known when compiling, so its loops unroll
    x, d, y = whole(blocks), whole(d_room), whole(y_room)
    weights, sums, running = whole(weights_room), whole(sums_room), local(np.complex64, TOGETHER)
    for first in range(start, stop, LANES):
        for i in range(count):
            for m in range(channels):
                d[i, m] = at(rows, first)[i, m]

        for earliest in range(0, frames, CHUNK):
            length = min(CHUNK, frames - earliest)
            for n in range(sources):
                variance = variances[n]
                total = weights[CHUNK, n] if earliest else 0.0
                if variance.shape[1] == 1:
                    for t in range(length):
                        weights[t, n] = np.float32(1) / variance[earliest + t, 0]
                        total += weights[t, n]
                else:
                    for t in range(length):
                        weights[t, n] = 1 / at(variance, first)[earliest + t]
                        prefetch(at(variance, first + AHEAD), earliest + t)
                        total += weights[t, n]
                weights[CHUNK, n] = total
            outputs(d, x[first // LANES], count, channels, earliest, length, y)
            for i in range(count):
                for j in range(i + 1):
                    for n in range(0, sources, group):
                        for k in range(group):
                            running[k] = 0
                        for t in range(length):
                            product = y[i, t] * conj(y[j, t])
                            for k in range(group):
                                running[k] += weights[t, n + k] * product
                        for k in range(group):
                            sums[i, j, n + k] = running[k] + (sums[i, j, n + k] if earliest else 0)

        sizes, result = (sources, count, channels, frames), at(covariances, first - origin)
        store_loaded_means(sums, weights[CHUNK], d, at(noise, first)[()], sizes, result)
