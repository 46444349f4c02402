"""What decoding a file comes to: its samples and whatever is odd about them, or a refusal."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple, Protocol, TypeVar

from bsscli.audio.encoding import Encoding
from bsscli.audio.metadata import NO_METADATA, Metadata
from bsscli.recording import Recording

# Faults of a file whose audio is used all the same. The reader adds how much of it was found.
CUT_SHORT = "The file is cut short"
DAMAGED = "The file is cut short or damaged"
UNFINISHED = "The header is unfinished (piped, or the recorder stopped abruptly)"
WRONG_LENGTH = "The header understates the length"


class Samples(Recording, Protocol):
    """Where the audio breaks off, `read` gives fewer samples than were asked for."""

    def close(self) -> None: ...


class Decoded(NamedTuple):
    samples: Samples
    encoding: Encoding  # the nearest to the file's that we can write
    fault: str | None = None
    metadata: Metadata = NO_METADATA
    notices: tuple[str, ...] = ()


class UnknownFormat(Exception):
    """The library makes nothing of these bytes."""


class Undecodable(Exception):
    """A refusal whose text has the cause and the remedy, and lacks only the file's name."""


_SomeSamples = TypeVar("_SomeSamples", bound=Samples)


@contextmanager
def closed_on_failure(samples: _SomeSamples) -> Iterator[_SomeSamples]:
    try:
        yield samples
    except BaseException:
        samples.close()
        raise
