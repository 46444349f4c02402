"""An input's bytes as a file that can be read anywhere, also when they come down a pipe."""

import hashlib
import io
import os
import shutil
import signal
import sys
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

from bsscli.errors import InputError

STDIN = "-"
_AHEAD_BYTES = 2**18
_COPY_BYTES = 2**20
_FARTHEST_POSITION = 2**62  # a damaged header can ask for more than a C offset holds


def is_stream(name: str) -> bool:
    """Whether the input can be read only once, and only by this process."""
    if name == STDIN or name.startswith(("/dev/std", "/dev/fd/", "/proc/self/")):
        return True
    try:
        return Path(name).is_fifo()
    except OSError:  # opening it will say what is wrong
        return False


def label(name: str) -> str:
    """What messages call an input."""
    return "standard input" if name == STDIN else name


def open_raw(name: str) -> IO[bytes]:
    """Open a file, or copy a stream to a temporary file that vanishes when it is closed."""
    try:
        if name == STDIN:
            if sys.stdin is None or sys.stdin.isatty():
                raise InputError(
                    "standard input: nothing is piped in. Pipe audio in, or name a file."
                )
            return _spool(sys.stdin.buffer, name)
        file = Path(name).open("rb", buffering=0)  # noqa: SIM115 (the caller closes it)
        if file.seekable():
            return file
        with file:
            return _spool(file, name)
    except FileNotFoundError:
        raise InputError(f"{name}: no such file. Check the name and the folder.") from None
    except OSError as error:
        raise InputError(f"{label(name)}: cannot be opened: {error.strerror}.") from error


def _spool(stream: IO[bytes], name: str) -> IO[bytes]:
    try:
        with ExitStack() as on_failure:
            copy = on_failure.enter_context(tempfile.TemporaryFile())
            shutil.copyfileobj(stream, copy, _COPY_BYTES)
            copy.flush()
            on_failure.pop_all()
            return copy
    except OSError as error:
        raise InputError(f"{label(name)}: {no_scratch_space(error)}") from error


def no_scratch_space(error: OSError) -> str:
    return f"cannot make a working copy: {error.strerror}. Set TMPDIR to a folder with more room."


class FileView(io.RawIOBase):
    """A part of a file, perhaps with a few bytes replaced. The file itself is only ever read.

    Decoding libraries get a view, never a name or a descriptor. So they cannot go by the suffix
    or look at the files beside it, and need not share Python's C runtime, as on Windows they don't.
    """

    def __init__(
        self, file: "Readable", part: range | None = None, patches: Mapping[int, bytes] = {}
    ) -> None:
        self._file = file
        self._part = range(size_of(file)) if part is None else part
        self._patches = patches  # by position in the file
        self._position = 0
        self._ahead, self._ahead_from = b"", 0  # bytes that were fetched, and their position
        self._is_lent = False
        self._failure: OSError | None = None

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        position = (0, self._position, len(self._part))[whence] + offset
        self._position = position if 0 <= position < _FARTHEST_POSITION else len(self._part)
        return self._position

    def readinto(self, buffer: Any) -> int:
        offset, count = self._position - self._ahead_from, len(buffer)
        if not 0 <= offset <= len(self._ahead) - count:
            # libsndfile asks for a few kilobytes at a time.
            is_going_on = 0 < offset <= len(self._ahead)
            more = min(2 * len(self._ahead), _AHEAD_BYTES) * is_going_on
            self._ahead, self._ahead_from, offset = self._fetch(max(count, more)), self._position, 0
        data = memoryview(self._ahead)[offset : offset + count]
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)

    def _fetch(self, count: int) -> bytes:
        wanted = self._part[self._position : self._position + count]
        try:
            self._file.seek(wanted.start)
            data = self._file.read(len(wanted)) or b""
        except OSError as error:
            if not self._is_lent:
                raise
            self._failure, data = error, b""
        for position, patch in self._patches.items():
            at = position - wanted.start
            if (first := max(at, 0)) < (last := min(at + len(patch), len(data))):
                data = data[:first] + patch[first - at : last - at] + data[last:]
        return data

    @contextmanager
    def lent(self) -> Iterator[None]:
        """While a C library reads it. That would swallow a failure or a Ctrl-C, so both wait."""
        with _signals_deferred():
            self._is_lent = True
            try:
                yield
            finally:
                self._is_lent, failure, self._failure = False, self._failure, None
                if failure:
                    raise failure


Readable = IO[bytes] | FileView


def size_of(file: Readable) -> int:
    return file.seek(0, io.SEEK_END)


def read_at(file: Readable, position: int, count: int) -> bytes:
    """Fewer bytes, or none, if the file ends first. Both numbers may come from a damaged header."""
    count = min(count, size_of(file) - position)
    if count <= 0:
        return b""
    file.seek(position)
    return file.read(count) or b""


def blocks_at(file: Readable, start: int, stop: int) -> Iterator[bytes]:
    for position in range(start, stop, _COPY_BYTES):
        yield read_at(file, position, min(_COPY_BYTES, stop - position))


def sha256_of(file: IO[bytes]) -> str:
    digest = hashlib.sha256()
    for block in blocks_at(file, 0, size_of(file)):
        digest.update(block)
    return digest.hexdigest()


def sampled_sha256(file: IO[bytes]) -> str:
    """Of its size, its time of change, and 64 kB at each of 16 places."""
    size = size_of(file)
    digest = hashlib.sha256(f"{size} {os.fstat(file.fileno()).st_mtime_ns}".encode())
    for start in range(0, size, size // 16 + 1):
        for block in blocks_at(file, start, min(start + 2**16, size)):
            digest.update(block)
    return digest.hexdigest()


@contextmanager
def _signals_deferred() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    caught: list[int] = []
    handlers = {
        number: signal.signal(number, lambda number, _: caught.append(number))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if caught:
            signal.raise_signal(caught[0])
