"""The containers that are a list of named chunks: WAV and its relatives, AIFF and CAF."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from bsscli.audio.raw import Readable, read_at, size_of

EXTENSIBLE = 0xFFFE  # as a WAVE format tag: the true one is further on, after the channel mask
CHANNEL_MASK, TRUE_FORMAT_TAG = 20, 24  # positions in such a format chunk
LARGE_TOTAL_SIZE, LARGE_SAMPLES_SIZE = 20, 28  # positions of RF64's 64-bit sizes

_W64_NAME_ENDING = bytes.fromhex("f3acd3118cd100c04f8edb8a")  # makes a GUID of a WAV chunk's name
_MOST_CHUNKS = 10_000  # a run of zeros reads as one empty chunk after another


@dataclass(frozen=True)
class Container:
    family: str  # containers of one family can hold each other's chunks
    byte_order: Literal["little", "big"]
    format_chunk: bytes = b"fmt "
    samples_chunk: bytes = b"data"
    first_chunk: int = 12
    name_bytes: int = 4
    size_bytes: int = 4
    alignment: int = 2
    counted_header: int = 0  # bytes of a chunk's header that its size includes
    total_size: slice | None = None  # where the header says how long the file is
    uncounted_bytes: int = 8  # of the file, which that size leaves out
    has_large_sizes: bool = False

    @property
    def header_bytes(self) -> int:
        return self.name_bytes + self.size_bytes

    def number(self, data: bytes) -> int:
        return int.from_bytes(data, self.byte_order)

    def header(self, name: bytes, size: int) -> bytes:
        """Of a chunk with `size` bytes of contents."""
        stated = (size + self.counted_header).to_bytes(self.size_bytes, self.byte_order)
        return (name + _W64_NAME_ENDING)[: self.name_bytes] + stated

    def pack(self, name: bytes, contents: bytes) -> bytes:
        """A whole chunk, with its padding."""
        return self.header(name, len(contents)) + contents + bytes(-len(contents) % self.alignment)


WAV = Container("wave", "little", total_size=slice(4, 8))
RIFX = replace(WAV, family="big-endian wave", byte_order="big")
RF64 = replace(WAV, total_size=slice(LARGE_TOTAL_SIZE, LARGE_SAMPLES_SIZE), has_large_sizes=True)
W64 = replace(
    WAV,
    first_chunk=40,
    name_bytes=16,
    size_bytes=8,
    alignment=8,
    counted_header=24,
    total_size=slice(16, 24),
    uncounted_bytes=0,
)
AIFF = Container("aiff", "big", b"COMM", b"SSND", total_size=slice(4, 8))
CAF = Container("caf", "big", b"desc", first_chunk=8, size_bytes=8, alignment=1)

_BY_FIRST_BYTES = {
    b"RIFF": WAV,
    b"RIFX": RIFX,
    b"RF64": RF64,
    b"BW64": RF64,
    b"riff": W64,
    b"FORM": AIFF,
    b"caff": CAF,
}


class Chunk(NamedTuple):
    name: bytes  # four bytes, unless it is a GUID that only W64 has
    start: int  # of the contents
    size: int  # of the contents, as the header has it

    @property
    def stop(self) -> int:
        return self.start + self.size


def container_of(file: Readable) -> Container | None:
    start = read_at(file, 0, 12)
    return None if start[8:] == b"AVI " else _BY_FIRST_BYTES.get(start[:4])


def stated_file_size(file: Readable, container: Container, base: int = 0) -> int | None:
    if not (field := container.total_size):
        return None
    return container.number(read_at(file, base, field.stop)[field]) + container.uncounted_bytes


def read_chunk(file: Readable, container: Container, position: int) -> Chunk:
    header = read_at(file, position, container.header_bytes)
    name = header[: container.name_bytes].removesuffix(_W64_NAME_ENDING)
    size = container.number(header[container.name_bytes :])
    if container.has_large_sizes and name == container.samples_chunk:
        size = container.number(read_at(file, LARGE_SAMPLES_SIZE, 8))
    return Chunk(name, position + container.header_bytes, max(size - container.counted_header, 0))


def format_tag(file: Readable, container: Container, layout: Chunk) -> int:
    """The number with which a WAVE format chunk names the encoding."""
    return container.number(read_at(file, layout.start, 2))


def has_name(chunk: Chunk) -> bool:
    """Whether it is named as chunks are, which audio or padding seldom is."""
    is_guid = len(chunk.name) > 4
    return any(chunk.name) if is_guid else all(32 <= byte < 127 for byte in chunk.name)


def find_chunk(file: Readable, container: Container, name: bytes, base: int = 0) -> Chunk | None:
    """The first chunk of that name, in a container that begins at `base`."""
    return next((chunk for chunk in walk(file, container, base) if chunk.name == name), None)


def walk(file: Readable, container: Container, base: int = 0) -> Iterator[Chunk]:
    """The chunks in order. The last may claim more bytes than the file has."""
    position, end = base + container.first_chunk, size_of(file)
    for _ in range(_MOST_CHUNKS):
        if position + container.header_bytes > end:
            return
        chunk = read_chunk(file, container, position)
        yield chunk
        position = position_after(file, container, chunk)


def position_after(file: Readable, container: Container, chunk: Chunk) -> int:
    """Where the next chunk begins. Some writers leave out the padding that should come first."""
    padded = chunk.stop + -chunk.size % container.alignment
    if padded == chunk.stop or padded + container.header_bytes > size_of(file):
        return padded
    as_is, after_padding = (read_chunk(file, container, at) for at in (chunk.stop, padded))
    is_unpadded = has_name(as_is) and as_is.stop <= size_of(file) < after_padding.stop
    return chunk.stop if is_unpadded else padded
