"""How the engine keeps a mixture: in *blocks*, (block, frame, channel, lane).

All frames of eight bins lie together, so that a pass reads its memory from end to end.
"""

import numpy as np

from bsscli.kernels.lanes import LANES, scratch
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
