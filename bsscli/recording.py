"""A recording as the rest of the package sees it, whether it lies in memory or on disk."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np


class Recording(Protocol):
    @property
    def sample_rate(self) -> int: ...

    @property
    def channels(self) -> int: ...

    @property
    def length(self) -> int:
        """Samples per channel."""

    def read(self, start: int, stop: int) -> np.ndarray:
        """Float64 (sample, channel), for 0 <= start <= stop <= length. Do not write to it."""


@dataclass(frozen=True)
class ArrayRecording:
    samples: np.ndarray  # (sample, channel)
    sample_rate: int

    @property
    def channels(self) -> int:
        return self.samples.shape[1]

    @property
    def length(self) -> int:
        return len(self.samples)

    def read(self, start: int, stop: int) -> np.ndarray:
        return np.asarray(self.samples[start:stop], dtype=np.float64)


def read_padded(recording: Recording, start: int, stop: int) -> np.ndarray:
    """Like `read`, with silence wherever the range lies outside the recording."""
    first, last = max(start, 0), min(stop, recording.length)
    if first == start <= stop == last:
        return recording.read(start, stop)
    samples = np.zeros((stop - start, recording.channels), order="F")
    if first < last:
        samples[first - start : last - start] = recording.read(first, last)
    return samples


def read_blocks(recording: Recording, block_length: int) -> Iterator[np.ndarray]:
    for start in range(0, recording.length, block_length):
        yield recording.read(start, min(start + block_length, recording.length))
