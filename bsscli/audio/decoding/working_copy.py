"""Compressed audio, unpacked once into a temporary file.

Seeking in MP3, AAC or Ogg does not give the samples that reading from the start does, and their
headers may only guess the length. The unpacked copy has neither fault.
"""

import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from copy import copy

import numpy as np

from bsscli.audio.decoding.outcome import Undecodable
from bsscli.audio.raw import no_scratch_space, read_at
from bsscli.recording import read_blocks

_BLOCK_VALUES = 2**18


def block_length(channels: int) -> int:
    """A good number of samples to handle at once."""
    return max(_BLOCK_VALUES // channels, 1)


class WorkingCopy:
    """`Samples`, once appended to and finished. `is_fine` asks for more than float32's 24 bits."""

    def __init__(self, sample_rate: int, channels: int, *, is_fine: bool = False) -> None:
        self.sample_rate, self.channels = sample_rate, channels
        self._dtype = np.dtype(np.float64 if is_fine else np.float32)
        self._begin()

    def _begin(self) -> None:
        self.length = 0
        with _lack_of_room_explained():
            self._file = tempfile.TemporaryFile(buffering=_BLOCK_VALUES)  # noqa: SIM115 (see `close`)

    def append(self, block: np.ndarray) -> None:
        """Takes (sample, channel)."""
        with _lack_of_room_explained():
            self._file.write(block.astype(self._dtype, copy=False).tobytes())
        self.length += len(block)

    def finish(self, sample_rate: int) -> None:
        """Make it ready to be read, at this rate."""
        with _lack_of_room_explained():
            self._file.flush()
        if sample_rate == self.sample_rate:
            return
        import soxr  # few files need it

        resampler = soxr.ResampleStream(self.sample_rate, sample_rate, self.channels, "float64")
        step = max(block_length(self.channels) * self.sample_rate // sample_rate, 1)
        with closing(copy(self)) as before:
            self._begin()
            for block in read_blocks(before, step):
                self.append(resampler.resample_chunk(block))
        self.append(resampler.resample_chunk(np.empty((0, self.channels)), last=True))
        self.sample_rate = sample_rate
        self.finish(sample_rate)

    def read(self, start: int, stop: int) -> np.ndarray:
        size = self.channels * self._dtype.itemsize
        data = read_at(self._file, start * size, (stop - start) * size)
        return np.frombuffer(data, self._dtype).reshape(-1, self.channels).astype(np.float64)

    def close(self) -> None:
        with suppress(OSError):  # what a full disk did not take is no longer needed
            self._file.close()


@contextmanager
def _lack_of_room_explained() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise Undecodable(no_scratch_space(error)) from error
