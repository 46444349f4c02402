"""Opening audio files as recordings that are read piece by piece, and finding them in folders."""

import re
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import IO

import numpy as np

from bsscli.audio.decoding.dispatch import decode
from bsscli.audio.decoding.outcome import Undecodable, UnknownFormat
from bsscli.audio.encoding import LOSSLESS_SUFFIXES, PREVIEW_SUFFIXES, Encoding
from bsscli.audio.raw import STDIN, label, open_raw
from bsscli.audio.refusals import conversion_advice, unreadable
from bsscli.errors import InputError

AUDIO_SUFFIXES = LOSSLESS_SUFFIXES | {
    *(".mp3", ".mp2", ".ogg", ".oga", ".opus", ".m4a", ".m4b", ".aac", ".wma", ".amr", ".mka"),
    *(".ac3", ".eac3", ".wv", ".ape", ".tta"),
    *(".mp4", ".m4v", ".mov", ".3gp", ".mkv", ".webm", ".ogv", ".avi", ".wmv", ".flv", ".mxf"),
    *(".mpg", ".mpeg", ".mts", ".m2ts"),
}


class AudioFile:
    """A `Recording` on disk. It takes `file` over: close it, or use it in a `with` statement."""

    def __init__(self, file: IO[bytes], name: str) -> None:
        self.name, self._given_name, self._file = label(name), name, file
        with ExitStack() as resources, self._failures_explained():
            decoded = decode(resources.enter_context(file))
            self._samples = resources.enter_context(closing(decoded.samples))
            if not self._samples.length:
                raise InputError(f"{self.name}: it holds no samples. Copy or export it again.")
            self._resources = resources.pop_all()
        self.sample_rate = self._samples.sample_rate
        self.channels = self._samples.channels
        self.length = self._samples.length
        self._reading = threading.Lock()  # a decoder has one position
        self.encoding = decoded.encoding  # its own, or the nearest that we can write
        self.metadata = decoded.metadata
        self.notices = list(decoded.notices)
        if decoded.fault:
            seconds = self.length / self.sample_rate
            self.notices.append(f"{decoded.fault}; the {seconds:.2f} s found in it are used.")

    def read(self, start: int, stop: int) -> np.ndarray:
        if start == stop:
            return np.empty((0, self.channels))
        with self._reading, self._failures_explained():
            samples = self._samples.read(start, stop)
        if len(samples) < stop - start:
            span = f"{start / self.sample_rate:.1f} and {stop / self.sample_rate:.1f} s"
            advice = conversion_advice(self._given_name)
            raise InputError(f"{self.name}: the audio is damaged between {span}. {advice}")
        return samples

    @contextmanager
    def _failures_explained(self) -> Iterator[None]:
        try:
            yield
        except UnknownFormat as error:
            raise unreadable(self._file, self._given_name) from error
        except Undecodable as error:
            raise InputError(f"{self.name}: {error}") from error
        except OSError as error:
            cause = f"cannot be read: {error.strerror}. Check the disk."
            raise InputError(f"{self.name}: {cause}") from error

    def twin_name(self, encoding: Encoding) -> str:
        """This file's name, with another suffix if its own does not suit the encoding."""
        path = Path("stdin" if self._given_name == STDIN else self._given_name)
        if path.suffix.lower() in encoding.suffixes:
            return path.name
        stem = path.stem if path.suffix.lower() in AUDIO_SUFFIXES else path.name
        return stem + encoding.suffixes[0]

    def close(self) -> None:
        self._resources.close()

    def __enter__(self) -> "AudioFile":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def open_audio(path: str | Path) -> AudioFile:
    """Open a file, a pipe, or `-` for standard input. Its contents tell the format."""
    return AudioFile(open_raw(str(path)), str(path))


def common_rate(files: Sequence[AudioFile]) -> int:
    """The one sample rate of files that are used together."""
    first = files[0]
    for file in files:
        if file.sample_rate != first.sample_rate:
            raise InputError(
                f"{first.name} is at {first.sample_rate} Hz but {file.name} at "
                f"{file.sample_rate} Hz. Resample one: ffmpeg -i IN -ar {first.sample_rate} OUT.wav"
            )
    return first.sample_rate


def find_audio_files(folder: Path) -> list[Path]:
    """The audio files directly in a folder, but no hidden ones and none of a report's."""
    return [
        path
        for path in list_folder(folder)
        if path.suffix.lower() in AUDIO_SUFFIXES
        and not path.name.endswith(PREVIEW_SUFFIXES)
        and not path.is_dir()
    ]


def list_folder(folder: Path) -> list[Path]:
    """All that is not hidden, with source_2 before source_10."""
    try:
        paths = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except OSError as error:
        raise InputError(f"{folder}: cannot be listed: {error.strerror}.") from error
    return sorted(paths, key=_natural_order)


def _natural_order(path: Path) -> list[str | int]:
    """Without the suffix, so that a take comes before its continuation, take-0001."""
    parts = re.split(r"([0-9]+)", path.stem.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]
