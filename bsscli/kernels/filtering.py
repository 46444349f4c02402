"""A small matrix for each bin, applied to every frame."""

import numpy as np

from bsscli.kernels.jit import kernel
from bsscli.kernels.lanes import LANES, at, local, plain_rows, scratch, whole
from bsscli.kernels.threads import parallel_map, pieces

MOST_CHANNELS = 64
CACHED_GAINS = 2**14  # of the matrices, that are applied to one frame before the next


def filter_spectra(filters: np.ndarray, spectra: np.ndarray) -> np.ndarray:
    """(output, channel, bin) applied to (channel, frame, bin). The result is complex64."""
    count, channels, bins = filters.shape
    if spectra.shape[::2] != (channels, bins) or channels > MOST_CHANNELS:
        raise ValueError(f"Filters of shape {filters.shape} cannot take {spectra.shape}.")
    filters, spectra = (plain_rows(each, np.complex64) for each in (filters, spectra))
    outputs = np.empty((count, *spectra.shape[1:]), np.complex64)

    def fill(strip: slice) -> None:
        blocks = max(CACHED_GAINS // (count * channels * LANES or 1), 4)
        room = scratch(np.complex64, blocks, count, channels)
        _filter(filters, spectra, strip.start, strip.stop, room, outputs)

    if outputs.size:
        parallel_map(fill, pieces(bins, outputs[..., 0].size * channels // 4, 8 * LANES))
    return outputs


@kernel
def _filter(
    filters: np.ndarray,
    spectra: np.ndarray,
    start: int,
    stop: int,
    room: np.ndarray,
    outputs: np.ndarray,
) -> None:
    blocks, count, channels, _ = room.shape
    gains, x = whole(room), local(np.complex64, MOST_CHANNELS)
    for lowest in range(start, stop, blocks * LANES):
        used = min(blocks, -((lowest - stop) // LANES))
        for block in range(used):
            for n in range(count):
                for m in range(channels):
                    gains[block, n, m] = at(filters, lowest + block * LANES)[n, m]
        for t in range(spectra.shape[1]):
            for block in range(used):
                for m in range(channels):
                    x[m] = at(spectra, lowest + block * LANES)[m, t]
                for n in range(count):
                    total = 0.0
                    for m in range(channels):
                        total += gains[block, n, m] * x[m]
                    at(outputs, lowest + block * LANES)[n, t] = total
