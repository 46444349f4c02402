"""The first pass of every iteration: the power of the outputs `y = D x`.

Outputs are never stored. Making them again is quicker than fetching them.
"""

import numpy as np

from bsscli.kernels.blocks import AHEAD, CHUNK, GROUP
from bsscli.kernels.few_channels import FEW, demix_few
from bsscli.kernels.jit import inner, kernel
from bsscli.kernels.lanes import LANES, at, local, norm, prefetch, scratch, whole
from bsscli.kernels.threads import parallel_map, pieces


def demix(rows: np.ndarray, x: np.ndarray, noise: np.ndarray, power: np.ndarray) -> None:
    """Set float32 `power` (row, frame, bin) to `|rows @ x|²`, for x in blocks.

    It includes white noise of power `noise` (bin,) on each channel. If `power` is
    (row, frame, 1), it gets the mean over bins.
    """
    count, channels, bins = rows.shape
    rows = np.ascontiguousarray(rows, complex)

    def fill(strip: slice) -> np.ndarray:
        sums = scratch(np.float32, count, power.shape[1] * (power.shape[2] < bins))
        sums.fill(0)
        if count == channels <= FEW:
            demix_few(rows, x, noise, strip.start, strip.stop, (*power,), sums)
        else:
            d, y = scratch(np.complex64, count, channels), scratch(np.complex64, count, CHUNK)
            _demix(rows, x, noise, strip.start, strip.stop, d, y, power, sums)
        return sums

    sums = parallel_map(fill, pieces(bins, count * channels * x.shape[1] // 16, LANES))
    if power.shape[2] < bins:
        power[..., 0] = sum(sums) @ np.full(LANES, 1 / bins, np.float32)


@kernel
def _demix(
    rows: np.ndarray,
    blocks: np.ndarray,
    noise: np.ndarray,
    start: int,
    stop: int,
    d_room: np.ndarray,
    y_room: np.ndarray,
    power: np.ndarray,
    sums_room: np.ndarray,
) -> None:
    """Adds to the sums instead of filling in `power`, if there is room for them."""
    count, channels, _ = rows.shape
    frames, is_summed = power.shape[1], sums_room.shape[1] > 0
    x, d, y, sums = whole(blocks), whole(d_room), whole(y_room), whole(sums_room)
    for first in range(start, stop, LANES):
        source, target, floors = at(rows, first), at(power, first), local(np.float32, 64)
        for n in range(count):
            gain = 0.0
            for m in range(channels):
                d[n, m] = source[n, m]
                gain += norm(d[n, m])
            floors[n] = gain * at(noise, first)[()]
        for earliest in range(0, frames, CHUNK):
            length = min(CHUNK, frames - earliest)
            outputs(d, x[first // LANES], count, channels, earliest, length, y)
            for n in range(count):
                for t in range(length):
                    square = norm(y[n, t]) + floors[n]
                    if is_summed:
                        sums[n, earliest + t] += square
                    else:
                        target[n, earliest + t] = square
                        prefetch(at(power, first + AHEAD), (n, earliest + t))


@inner
def outputs(
    d: np.ndarray,
    x: np.ndarray,
    rows: int,
    channels: int,
    earliest: int,
    length: int,
    y: np.ndarray,
) -> None:
    """`y = d x` for one block's frames from `earliest` on: (row, frame)."""
    sums = local(np.complex64, GROUP)
    for n in range(rows):
        for t in range(0, length, GROUP):
            for k in range(GROUP):
                sums[k] = 0
            for m in range(channels):
                for k in range(GROUP):
                    sums[k] += d[n, m] * x[earliest + t + k, m]
                    prefetch(x, (earliest + t + k + CHUNK, m))
            for k in range(GROUP):
                y[n, t + k] = sums[k]
