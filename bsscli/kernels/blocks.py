"""How the engine keeps a mixture: in *blocks*, (block, frame, channel, lane).

All frames of a few bins lie together, so that a pass reads its memory from end to end. The pass
that puts them so also takes their covariance.
"""

import numpy as np

from bsscli.kernels.jit import kernel
from bsscli.kernels.lanes import LANES, at, conj, plain_rows, prefetch, scratch, whole
from bsscli.kernels.threads import parallel_map, pieces

GROUP = 4  # sums that a loop keeps in registers
CHUNK = 32  # frames whose outputs stay in the cache together
AHEAD = 2 * LANES  # bins; the processor cannot guess a path that runs across the frames
DOUBLES = 128  # lanes of complex128 that stay in the nearest cache
ACROSS = 8  # blocks, so that a few lines of each row are fetched together


def to_blocks(spectra: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From (channel, frame, bin), and with it their `covariance`. Zeros fill up the last group."""
    channels, frames, bins = spectra.shape
    blocks = scratch(np.complex64, -(-bins // LANES), frames + -frames % GROUP, channels)
    return blocks, _covariance(spectra, spectra, blocks)


def covariance(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The mean over frames of `left rightᴴ`: from (channel, frame, bin) to (left, right, bin).

    It is summed in float64, because close microphones make it nearly singular.
    """
    return _covariance(left, right, np.empty((0, 0, 0, LANES), np.complex64))


def _covariance(left: np.ndarray, right: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    if left.shape[1:] != right.shape[1:]:
        raise ValueError(f"Spectra of shapes {left.shape} and {right.shape} do not go together.")
    (rows, frames, bins), columns, is_one = left.shape, len(right), left is right
    left = plain_rows(left, np.complex64)
    right, channels = (left, rows) if is_one else (plain_rows(right, np.complex64), rows + columns)
    means = np.empty((rows, columns, bins), complex)

    def fill(strip: slice) -> None:
        blocks[strip.start // LANES : -(-strip.stop // LANES), frames:] = 0
        x = scratch(complex, channels, max(DOUBLES // (channels or 1), 8))
        sums = scratch(complex, ACROSS, rows, columns)
        _add_up(left, right, strip.start, strip.stop, x, sums, blocks, means)

    parallel_map(fill, pieces(bins, frames * (channels + rows * columns // 4), LANES))
    return means


@kernel
def _add_up(
    left: np.ndarray,
    right: np.ndarray,
    start: int,
    stop: int,
    x_room: np.ndarray,
    sums_room: np.ndarray,
    blocks: np.ndarray,
    means: np.ndarray,
) -> None:
    """`x_room` has the left channels, and then the right ones unless they are the same."""
    (rows, frames, _), (channels, chunk, _) = left.shape, x_room.shape
    x, sums, is_one = whole(x_room), whole(sums_room), channels == rows
    for lowest in range(start, stop, ACROSS * LANES):
        for earliest in range(0, max(frames, 1), chunk):
            length = min(chunk, frames - earliest)
            for block in range(min(ACROSS, -((lowest - stop) // LANES))):
                first = lowest + block * LANES
                for m in range(channels):
                    own = at(left, first)[m] if m < rows else at(right, first)[m - rows]
                    for t in range(length):
                        x[m, t] = value = own[earliest + t]
                        prefetch(own, earliest + t + chunk)
                        if len(blocks):
                            whole(blocks)[first // LANES, earliest + t, m] = value
                for i in range(rows):
                    for j in range(i + 1 if is_one else len(right)):
                        total, other = (
                            sums[block, i, j] if earliest else 0.0,
                            x[j + channels - len(right)],
                        )
                        for t in range(length):
                            total += x[i, t] * conj(other[t])
                        sums[block, i, j] = total
                        if earliest + length == frames:
                            total *= 1 / frames
                            if is_one:
                                at(means, first)[j, i] = conj(total)
                            at(means, first)[i, j] = total.real if is_one and i == j else total
