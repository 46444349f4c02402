"""A costly recording, computed once and kept for those who read it again."""

import io
import shutil
import tempfile
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO

import numpy as np

from bsscli.dsp.filters import peak_gain
from bsscli.dsp.views import KEPT_VALUES, View, block_length
from bsscli.errors import OutputError
from bsscli.progress import OnProgress
from bsscli.recording import Recording

SAMPLE = np.dtype(np.float32)


class Spool(View):
    """The same samples, to float32's precision. Each block is computed when it is first read.

    A short recording is kept in memory. A long one goes to a temporary file without a name, which
    the system removes however the process ends.
    """

    def __init__(self, recording: Recording, block: int | None = None) -> None:
        """`block` is the length in which `recording` is read, if it has one that suits it best."""
        super().__init__(recording)
        self._block = block or max(2 * block_length(self.channels), 4 * self.context)
        self.context = 0
        self._row_size = self.channels * SAMPLE.itemsize
        self._gains: dict[int, np.ndarray] = {}  # of each channel, by the start of a kept block
        self._lock = threading.Lock()
        self._file = self._open()
        weakref.finalize(self, _discard, self._file)

    def fill(self, on_progress: OnProgress, stage: str) -> None:
        """Compute all of it now, from start to end."""
        for first in range(0, self.length, self._block):
            on_progress(stage, first, self.length)
            self.read(first, first + 1)
        on_progress(stage, self.length, self.length)

    def read(self, start: int, stop: int) -> np.ndarray:
        samples = np.empty((stop - start, self.channels), order="F")
        for first in range(start // self._block * self._block, stop, self._block):
            low, high = max(start, first), min(stop, first + self._block)
            with self._lock:
                if first not in self._gains:
                    self._keep(first)
                kept = self._kept(low, high)
            for channel, gain in enumerate(self._gains[first]):
                np.multiply(
                    kept[:, channel], gain, out=samples[low - start : high - start, channel]
                )
        return samples

    def _keep(self, first: int) -> None:
        block = self.recording.read(first, min(first + self._block, self.length))
        gains = np.array([peak_gain(channel) for channel in block.T])
        with self._failures_explained():
            self._file.seek(first * self._row_size)
            self._file.write((block / gains).astype(SAMPLE, order="C").data)
            self._file.flush()
        self._gains[first] = gains

    def _kept(self, start: int, stop: int) -> np.ndarray:
        with self._failures_explained():
            self._file.seek(start * self._row_size)
            data = self._file.read((stop - start) * self._row_size)
        return np.frombuffer(data, SAMPLE).reshape(-1, self.channels)

    def _open(self) -> IO[bytes]:
        if self.length * self.channels <= KEPT_VALUES:
            return io.BytesIO()
        with self._failures_explained():
            if shutil.disk_usage(tempfile.gettempdir()).free < self.length * self._row_size:
                raise OSError("not enough space")
            return tempfile.TemporaryFile(prefix="bsscli-")

    @contextmanager
    def _failures_explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            megabytes = self.length * self._row_size / 1e6
            raise OutputError(
                f"cannot keep {megabytes:,.0f} MB of working audio in "
                f"{tempfile.tempdir or 'a temporary folder'}: {error.strerror or error}. "
                "Make room there, or set TMPDIR to another folder."
            ) from None


def _discard(file: IO[bytes]) -> None:
    with suppress(OSError):  # closing tries once more to write what a full disk refused
        file.close()
