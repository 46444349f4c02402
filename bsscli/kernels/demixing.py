"""The first pass of every iteration: the power of the outputs `y = D x`.

The mixture is kept in *blocks*, (block, frame, channel, lane): all frames of eight bins lie
together, so that a pass reads its memory from end to end. Outputs are never stored. Making them
again is quicker than fetching them.
"""

import numpy as np

from bsscli.kernels.jit import inner, kernel
from bsscli.kernels.lanes import LANES, at, local, norm, prefetch, scratch, whole
from bsscli.kernels.threads import parallel_map, pieces

GROUP = 4  # sums that a loop keeps in registers
CHUNK = 32  # frames whose outputs stay in the cache together
AHEAD = 2 * LANES  # bins; the processor cannot guess a path that runs across the frames


def to_blocks(spectra: np.ndarray) -> np.ndarray:
    """From complex (channel, frame, bin). Zeros fill up the last lanes and group of frames."""
    channels, frames, bins = spectra.shape
    blocks = scratch(np.complex64, -(-bins // LANES), -(-frames // GROUP) * GROUP, channels)
    blocks[-1] = 0
    parts = blocks.view(np.float32)[:, :frames].transpose(2, 1, 0, 3)

    def fill(strip: slice) -> None:
        width = min(LANES, strip.stop - strip.start)
        values = spectra[..., strip].reshape(channels, frames, -1, width)
        own = parts[:, :, strip.start // LANES :][:, :, : values.shape[2]]
        own[..., :width], own[..., LANES : LANES + width] = values.real, values.imag
        blocks[strip.start // LANES : strip.stop // LANES, frames:] = 0

    full = bins // LANES * LANES
    parallel_map(fill, pieces(full, channels * frames, LANES) + [slice(full, bins)] * (full < bins))
    return blocks


def demix(rows: np.ndarray, x: np.ndarray, noise: np.ndarray, power: np.ndarray) -> None:
    """Set float32 `power` (row, frame, bin) to `|rows @ x|²`, for x in blocks.

    It includes white noise of power `noise` (bin,) on each channel. If `power` is
    (row, frame, 1), it gets the mean over bins.
    """
    count, channels, bins = rows.shape
    rows = np.ascontiguousarray(rows, complex)

    def fill(strip: slice) -> np.ndarray:
        d, y = scratch(np.complex64, count, channels), scratch(np.complex64, count, CHUNK)
        sums = scratch(np.float32, count, power.shape[1] * (power.shape[2] < bins))
        sums.fill(0)
        _demix(rows, x, noise, strip.start, strip.stop, d, y, power, sums)
        return sums

    sums = parallel_map(fill, pieces(bins, count * x.shape[1] // 2, LANES))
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
