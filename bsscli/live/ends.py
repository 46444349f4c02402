"""Where live sound comes from and goes to, other than a sound device."""

import sys
from contextlib import ExitStack
from io import FileIO
from pathlib import Path
from time import perf_counter
from typing import Protocol

import numpy as np

from bsscli.audio.encoding import RAW_DEPTHS
from bsscli.audio.pcm import PcmFormat, PcmReader, PcmWriter
from bsscli.audio.raw import STDIN, label
from bsscli.audio.reading import AudioFile, open_audio
from bsscli.audio.writing import cannot_write
from bsscli.errors import InputError, OptionError

BLOCK_SECONDS = 0.05  # the most that is taken at a time
# A pipe is live once it has kept us waiting so many seconds, and for this share of its sound.
WAITED, WAITED_SHARE = 0.2, 0.2


class Source(Protocol):
    format: PcmFormat

    @property
    def is_live(self) -> bool:
        """Whether the sound comes at its own pace, so that nothing may hold it up."""

    def read(self) -> np.ndarray:
        """The next (sample, channel). It is empty at the end."""


class Sink(Protocol):
    def write(self, samples: np.ndarray) -> None: ...


class PipeSource:
    def __init__(self, reader: PcmReader) -> None:
        self._reader, self.format, self.is_live = reader, reader.format, False
        self._waited = self._heard = 0.0  # seconds

    def read(self) -> np.ndarray:
        began = perf_counter()
        samples = self._reader.read(round(BLOCK_SECONDS * self.format.sample_rate))
        self._waited += (perf_counter() - began) * bool(self._heard)  # its start does not count
        self._heard += len(samples) / self.format.sample_rate
        self.is_live |= self._waited > max(WAITED, WAITED_SHARE * self._heard)
        return samples


class FileSource:
    is_live = False

    def __init__(self, file: AudioFile) -> None:
        depth = file.encoding.depth if file.encoding.depth in RAW_DEPTHS.values() else "16"
        self.format = PcmFormat(depth, file.sample_rate, file.channels)
        self._file, self._done = file, 0

    def read(self) -> np.ndarray:
        start, size = self._done, round(BLOCK_SECONDS * self._file.sample_rate)
        self._done = min(start + size, self._file.length)
        return self._file.read(start, self._done)


class FileSink:
    def __init__(self, path: Path, format: PcmFormat, resources: ExitStack) -> None:
        self._path = path
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            file = resources.enter_context(FileIO(path, "w"))
            self._writer = PcmWriter(file, format, "file" if file.seekable() else "stream")
        except OSError as error:
            raise cannot_write(path, error) from error

    def write(self, samples: np.ndarray) -> None:
        try:
            self._writer.write(samples)
        except BrokenPipeError:
            raise
        except OSError as error:
            raise cannot_write(self._path, error) from error


def open_source(
    name: str, raw: PcmFormat | None, resources: ExitStack, notices: list[str]
) -> Source:
    if name == STDIN:
        if sys.stdin is None or sys.stdin.isatty():
            raise OptionError("Nothing is piped in. Pipe sound to it, or name a file or --device.")
        pipe = FileIO(sys.stdin.fileno(), closefd=False)
    elif raw or Path(name).is_fifo():
        try:
            pipe = resources.enter_context(FileIO(name))
        except OSError as error:
            raise InputError(f"{name}: cannot be read: {error.strerror}.") from error
    else:
        file = resources.enter_context(open_audio(name))
        notices += file.notices
        return FileSource(file)
    return PipeSource(PcmReader(pipe, label(name), raw))


def standard_output(format: PcmFormat, *, is_raw: bool) -> Sink:
    pipe = FileIO(sys.stdout.fileno(), "w", closefd=False)
    return PcmWriter(pipe, format, "raw" if is_raw else "stream")
