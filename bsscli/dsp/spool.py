"""A costly recording, computed once and kept for those who read it again."""

import io
import shutil
import tempfile
import threading
import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import IO, NamedTuple

import numpy as np

from bsscli.dsp.filters import peak_gain
from bsscli.dsp.views import KEPT_VALUES, View, block_length, blocks_at_once
from bsscli.errors import OutputError
from bsscli.kernels.threads import overlapped, parallel_map, parallel_stream
from bsscli.progress import OnProgress
from bsscli.recording import Recording

SAMPLE = np.dtype(np.float32)
UNWRITTEN_VALUES = 2**22  # that go to the disk while the next are made


class _Scaled(NamedTuple):
    first: int
    gains: np.ndarray
    samples: np.ndarray  # (channel, sample), over those gains


class Spool(View):
    """The same samples, to float32's precision. Each block is computed when it is first read.

    A short recording is kept in memory. A long one goes to a temporary file without a name, which
    the system removes however the process ends.
    """

    def __init__(self, recording: Recording, block: int | None = None) -> None:
        """`block` is the length in which `recording` is read, if it has one that suits it best."""
        super().__init__(recording)
        self._block = block or max(2 * block_length(self.channels), 2 * self.context)
        self._worked_through, self.context = self._block + 2 * self.context, 0
        self._row_size = self.channels * SAMPLE.itemsize
        self._title = f"{self.length * self._row_size / 1e6:,.0f} MB of working audio"
        self._gains: dict[int, np.ndarray] = {}  # of each channel, by the start of a kept block
        self._computing, self._seeking = threading.Lock(), threading.Lock()
        self._file = self._open()
        weakref.finalize(self, discard, self._file)

    def fill(self, on_progress: OnProgress, stage: str, *, in_order: bool = True) -> None:
        """Compute all of it now. Unless `in_order`, the recording may be read from two threads."""
        missing = [
            first for first in range(0, self.length, self._block) if first not in self._gains
        ]
        at_once = 1 if in_order else blocks_at_once(self._worked_through, self.channels)

        def make(firsts: list[int]) -> list[_Scaled]:
            made = []
            for block in parallel_stream(self._scaled, firsts, at_once):
                on_progress(stage, block.first + block.samples.shape[1], self.length)
                made.append(block)
            return made

        count = max(UNWRITTEN_VALUES // (self._block * self.channels), at_once)
        groups = [missing[n : n + count] for n in range(0, len(missing), count)]
        on_progress(stage, 0, self.length)
        overlapped(make, lambda _, made: list(map(self._keep, made)), groups)

    def read(self, start: int, stop: int) -> np.ndarray:
        return self.read_channels(range(self.channels), start, stop)

    def read_channels(self, channels: Sequence[int], start: int, stop: int) -> np.ndarray:
        """A block lies in the file channel after channel, so the others need not be read."""
        samples = np.empty((stop - start, len(channels)), order="F")
        for first in range(start // self._block * self._block, stop, self._block):
            low, high = max(start, first), min(stop, first + self._block)
            with self._computing:
                if first not in self._gains:
                    self._keep(self._scaled(first))
            size = min(self._block, self.length - first)
            for channel, target in zip(
                channels, samples[low - start : high - start].T, strict=True
            ):
                kept = self._kept(first * self.channels + channel * size + low - first, high - low)
                np.multiply(kept, self._gains[first][channel], out=target, dtype=float)
        return samples

    def _scaled(self, first: int) -> _Scaled:
        block = self.recording.read(first, min(first + self._block, self.length)).T
        gains, samples = np.empty(len(block)), np.empty(block.shape, SAMPLE)

        def scale(channel: int) -> None:
            gains[channel] = peak_gain(block[channel])
            np.divide(block[channel], gains[channel], out=samples[channel])

        parallel_map(scale, range(len(block)))
        return _Scaled(first, gains, samples)

    def _keep(self, block: _Scaled) -> None:
        with self._seeking, failures_explained(self._title):
            self._file.seek(block.first * self._row_size)
            self._file.write(block.samples.data)
            self._file.flush()
        self._gains[block.first] = block.gains

    def _kept(self, position: int, count: int) -> np.ndarray:
        with self._seeking, failures_explained(self._title):
            self._file.seek(position * SAMPLE.itemsize)
            return np.frombuffer(self._file.read(count * SAMPLE.itemsize), SAMPLE)

    def _open(self) -> IO[bytes]:
        if self.length * self.channels <= KEPT_VALUES:
            return io.BytesIO()
        with failures_explained(self._title):
            if shutil.disk_usage(tempfile.gettempdir()).free < self.length * self._row_size:
                raise OSError("not enough space")
            return tempfile.TemporaryFile(prefix="bsscli-")


class Spooled(View):
    """Some channels of a spool."""

    def __init__(self, spool: Spool, channels: Sequence[int]) -> None:
        super().__init__(spool)
        self._spool, self._picks, self.channels = spool, channels, len(channels)

    def read(self, start: int, stop: int) -> np.ndarray:
        return self._spool.read_channels(self._picks, start, stop)


@contextmanager
def failures_explained(what: str) -> Iterator[None]:
    """For work on a temporary file that keeps `what`."""
    try:
        yield
    except OSError as error:
        raise OutputError(
            f"cannot keep {what} in {tempfile.tempdir or 'a temporary folder'}: "
            f"{error.strerror or error}. Make room there, or set TMPDIR to another folder."
        ) from None


def discard(file: IO[bytes]) -> None:
    with suppress(OSError):  # closing tries once more to write what a full disk refused
        file.close()
