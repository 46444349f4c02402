"""The layout in which the inner loops compile to their fastest SIMD.

*Planes* are float32 (channel, part, frame, bin), with the real and imaginary parts apart. Zeros
pad the bins to whole cache lines, and the frames to whole groups. Kernels make an index unsigned
where numba's test for a negative one would stop SIMD.
"""

import math
from itertools import pairwise

import numpy as np

LINE = 16  # float32 values in a cache line
GROUP = 4  # terms that a loop adds up in registers before it stores their sum
STRIP = 1024  # bins that a thread takes at a time


def aligned_zeros(*shape: int) -> np.ndarray:
    """Float32, with the last axis padded so that every row starts a cache line."""
    padded = (*shape[:-1], _rounded_up(shape[-1], LINE))
    memory = np.zeros(math.prod(padded) + LINE, np.float32)
    start = -(memory.ctypes.data // memory.itemsize) % LINE
    return memory[start : start - LINE].reshape(padded)


def zero_planes(channels: int, frames: int, bins: int) -> np.ndarray:
    return aligned_zeros(channels, 2, _rounded_up(frames, GROUP), bins)


def to_planes(values: np.ndarray) -> np.ndarray:
    """From complex (channel, frame, bin); or from (row, channel, bin), for a demixing."""
    planes, (_, frames, bins) = zero_planes(*values.shape), values.shape
    planes[:, 0, :frames, :bins], planes[:, 1, :frames, :bins] = values.real, values.imag
    return planes


def strips(bins: int) -> list[slice]:
    """An even number of equal parts, whatever the cores: rounding must not depend on those."""
    count = 2 * max(1, round(bins / STRIP / 2))
    starts = {bins * index // count // LINE * LINE for index in range(count)}
    return [slice(start, stop) for start, stop in pairwise([*sorted(starts), bins])]


def _rounded_up(count: int, multiple_of: int) -> int:
    return -(-count // multiple_of) * multiple_of
