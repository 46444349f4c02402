"""Compressed audio, unpacked once into a temporary file.

Seeking in MP3, AAC or Ogg does not give the samples that reading from the start does, and their
headers may only guess the length. The unpacked copy has neither fault.
"""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from bsscli.audio.decoding.outcome import Undecodable
from bsscli.audio.raw import no_scratch_space, read_at

_BLOCK_VALUES = 2**18


class WorkingCopy:
    """`Samples` that grow at their end. `is_fine` asks for more than float32's 24 bits."""

    def __init__(self, sample_rate: int, channels: int, *, is_fine: bool = False) -> None:
        self.sample_rate, self.channels, self.length = sample_rate, channels, 0
        self.block_length = max(_BLOCK_VALUES // channels, 1)  # a good amount to append at once
        self._dtype = np.dtype(np.float64 if is_fine else np.float32)
        self._sample_bytes = channels * self._dtype.itemsize
        with _lack_of_room_explained():
            self._file = tempfile.TemporaryFile()  # noqa: SIM115 (`close` closes it)

    def append(self, block: np.ndarray) -> None:
        """Takes (sample, channel)."""
        with _lack_of_room_explained():
            self._file.seek(self.length * self._sample_bytes)
            self._file.write(block.astype(self._dtype, copy=False).tobytes())
            self._file.flush()
        self.length += len(block)

    def read(self, start: int, stop: int) -> np.ndarray:
        count = min(stop, self.length) - start
        data = read_at(self._file, start * self._sample_bytes, count * self._sample_bytes)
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
