"""How the engine keeps a mixture: in *blocks*, (block, frame, channel, lane).

All frames of eight bins lie together, so that a pass reads its memory from end to end.
"""

import numpy as np

from bsscli.kernels.lanes import LANES, scratch
from bsscli.kernels.threads import parallel_map, pieces

GROUP = 4  # sums that a loop keeps in registers
CHUNK = 32  # frames whose outputs stay in the cache together
AHEAD = 2 * LANES  # bins; the processor cannot guess a path that runs across the frames
HALF = np.dtype((np.void, 4 * LANES))  # of complex lanes: NumPy then moves eight numbers as one


def to_blocks(spectra: np.ndarray) -> np.ndarray:
    """From complex (channel, frame, bin). Zeros fill up the last lanes and group of frames."""
    channels, frames, bins = spectra.shape
    blocks = scratch(np.complex64, -(-bins // LANES), -(-frames // GROUP) * GROUP, channels)
    halves = blocks.view(HALF)  # (block, frame, channel, real or imaginary)

    def fill(strip: slice) -> None:
        width, own = strip.stop - strip.start, slice(strip.start // LANES, -(-strip.stop // LANES))
        parts = np.empty((2, channels, blocks.shape[1], (own.stop - own.start) * LANES), np.float32)
        parts[:, :, frames:], parts[..., width:] = 0, 0
        parts[0, :, :frames, :width] = spectra[..., strip].real
        parts[1, :, :frames, :width] = spectra[..., strip].imag
        halves[own, ..., 0], halves[own, ..., 1] = (part.view(HALF).T for part in parts)

    parallel_map(fill, pieces(bins, channels * frames, LANES))
    return blocks
