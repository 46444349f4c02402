"""Writing audio files: the same samples give the same bytes, and no failure goes unnoticed."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

import numpy as np
import soundfile

from bsscli.audio.chunks import container_of
from bsscli.audio.encoding import Encoding
from bsscli.audio.metadata import NO_METADATA, Metadata
from bsscli.audio.metadata.chunked import chunked_header
from bsscli.audio.metadata.flac import flac_header
from bsscli.audio.raw import read_at, size_of
from bsscli.audio.reading import open_audio
from bsscli.errors import InputError, OutputError

WAV_LIMIT = 2**32 - 2**12  # bytes that leave room for the header in a 32-bit size
_MOVED_BYTES = 2**22


class AudioWriter:
    """Writes a file of known length block by block, in a `with` statement. Raises OSError."""

    def __init__(
        self,
        path: Path,
        encoding: Encoding,
        *,
        sample_rate: int,
        channels: int,
        length: int,
        metadata: Metadata = NO_METADATA,
    ) -> None:
        encoding.check_holds(channels, sample_rate)
        self._path, self._encoding, self._length = path, encoding, length
        self._sample_rate = sample_rate
        self.metadata = metadata  # it is written last, so it may be changed until then
        is_huge = length * channels * encoding.bits // 8 + metadata.most_bytes > WAV_LIMIT
        if is_huge and encoding.format == "aiff":
            raise OutputError("AIFF holds 4 GiB at most, and this takes more. Use --format wav.")
        container = "RF64" if is_huge and encoding.format == "wav" else encoding.container
        path.write_bytes(b"")  # Python says why this fails; libsndfile would not
        # soundfile reaches every name on Windows only as text, and elsewhere only as bytes.
        name = str(path) if sys.platform == "win32" else os.fsencode(path)
        with _failures_explained(path):
            self._sound = soundfile.SoundFile(
                name, "w", sample_rate, channels, encoding.subtype, format=container
            )

    def write(self, samples: np.ndarray) -> None:
        """Append (sample,) or (sample, channel). Integers clip at full scale, which is 1."""
        with _failures_explained(self._path):
            self._sound.write(stored(samples, self._encoding))

    def __enter__(self) -> "AudioWriter":
        return self

    def __exit__(self, failure: type[BaseException] | None, *details: object) -> None:
        if failure:
            with suppress(soundfile.SoundFileError):
                self._sound.close()
            return
        with _failures_explained(self._path):
            self._sound.close()
            self._check_whole()
        self._add_metadata()

    def _check_whole(self) -> None:
        """libsndfile does not report a write that fails while it closes the file."""
        with open_audio(self._path) as written:
            if written.length != self._length or written.notices:
                raise InputError(f"it holds {written.length} of {self._length} samples")

    def _add_metadata(self) -> None:
        facts = (self.metadata, self._sample_rate, self._encoding.bits)
        with self._path.open("r+b") as file:
            if container := container_of(file):
                _replace_header(file, *chunked_header(file, container, *facts))
            elif self._encoding.format == "flac":
                _replace_header(file, *flac_header(file, *facts, self._sound.channels))


@contextmanager
def _failures_explained(path: Path) -> Iterator[None]:
    """Turn libsndfile's failure to write this file into an OSError that gives the reason."""
    try:
        yield
    except (soundfile.SoundFileError, AssertionError, InputError) as error:
        # libsndfile says "System error", and soundfile asserts. Writing more gets the reason.
        with path.open("ab") as file:
            file.write(bytes(2**16))
        raise OSError(errno.EIO, str(error)) from error


def stored(samples: np.ndarray, encoding: Encoding) -> np.ndarray:
    """Converted here: libsndfile is slow at it, and rounds differently for WAV and for FLAC."""
    if encoding.is_float:
        with np.errstate(over="ignore"):  # callers see the peak, and write again at a lower gain
            return samples.astype(f"float{encoding.bits}", order="C", copy=False)
    bits = 16 if encoding.depth in ("ulaw", "alaw") else encoding.bits
    full_scale = 2.0 ** (bits - 1)
    steps = samples * np.float64(full_scale)
    np.rint(steps.clip(-full_scale, full_scale - 1, out=steps), out=steps)
    if bits == 16:
        return steps.astype(np.int16)
    return steps.astype(np.int32) << (32 - bits)


def _replace_header(file: IO[bytes], header: bytes, old_size: int) -> None:
    """Moves the samples within the file, so that the disk need not hold them twice."""
    end, shift = size_of(file), len(header) - old_size
    starts = range(old_size, end, _MOVED_BYTES) if shift else range(0)
    for start in reversed(starts) if shift > 0 else starts:
        block = read_at(file, start, min(_MOVED_BYTES, end - start))
        file.seek(start + shift)
        file.write(block)
    file.truncate(end + shift)
    file.seek(0)
    file.write(header)


def write_audio(
    path: str | Path, samples: np.ndarray, sample_rate: int, *, depth: str = "float"
) -> None:
    """Write (sample,) or (sample, channel) at once, in the format that the suffix names."""
    path = Path(path)
    encoding = Encoding.choose(path.suffix[1:], depth)
    channels = 1 if samples.ndim == 1 else samples.shape[1]
    try:
        with AudioWriter(
            path, encoding, sample_rate=sample_rate, channels=channels, length=len(samples)
        ) as writer:
            writer.write(samples)
    except OSError as error:
        raise cannot_write(path, error) from error


def cannot_write(path: Path, error: OSError) -> OutputError:
    return OutputError(
        f"{path}: cannot be written: {error.strerror}. Make room, or choose another place with -o."
    )
