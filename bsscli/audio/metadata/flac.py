"""Metadata in FLAC: blocks before the audio, one of which has the text tags (RFC 9639, 8)."""

import re
import struct
from collections.abc import Iterable, Iterator

from bsscli.audio.chunks import Chunk
from bsscli.audio.metadata import Extra, Metadata
from bsscli.audio.metadata.broadcast import stamped, time_reference, track_names_in
from bsscli.audio.raw import Readable, read_at

MAGIC = b"fLaC"
START_TAG = "TIME_REFERENCE"  # samples since midnight, under the name that FFmpeg gives them

_FAMILY = "flac"
_STREAM_INFO, _PADDING, _SEEK_TABLE, _TAGS = b"\0", b"\1", b"\3", b"\4"
_IS_LAST = 0x80  # a flag on a block's type
_LARGEST_BLOCK = 2**24 - 1
_MOST_BLOCKS, _MOST_TAGS, _MOST_BYTES = 1000, 10_000, 2**26
_MASK_TAG, _IXML_TAG = "WAVEFORMATEXTENSIBLE_CHANNEL_MASK", "IXML"
_VENDOR = b"bsscli"


def read_flac_metadata(file: Readable, sample_rate: int, channels: int) -> Metadata:
    tags: list[tuple[str, str]] = []
    extras = []
    for block in _blocks(file):
        if block.name == _TAGS:
            tags = list(_parse_tags(read_at(file, block.start, block.size)))
        elif block.name not in (_STREAM_INFO, _PADDING, _SEEK_TABLE) and block.stop < _MOST_BYTES:
            extras.append(Extra(block.name, read_at(file, block.start, block.size)))
    by_name = {name.upper(): text for name, text in tags}
    mask = re.fullmatch(r"0[xX]([0-9a-fA-F]{1,8})", by_name.get(_MASK_TAG, ""))
    ixml = _encode(by_name.get(_IXML_TAG, ""))
    return Metadata(
        start_time=tagged_start_time(by_name.get(START_TAG, ""), sample_rate),
        track_names=track_names_in(b"", ixml, channels),
        channel_mask=int(mask[1], 16) if mask else None,
        tags=tuple(tag for tag in tags if tag[0].upper() not in (START_TAG, _MASK_TAG, _IXML_TAG)),
        ixml=ixml,
        family=_FAMILY,
        extras=tuple(extras),
    )


def tagged_start_time(text: str, sample_rate: int) -> float | None:
    return int(text) / sample_rate if re.fullmatch(r"[0-9]{1,20}", text) else None


def flac_header(
    file: Readable, metadata: Metadata, sample_rate: int, bits: int, channels: int
) -> tuple[bytes, int]:
    """A header with this metadata for a file that we wrote, and the size of the one it has."""
    stream_info, *_ = old_blocks = list(_blocks(file))
    tags = list(metadata.tags)
    if metadata.start_time is not None:
        tags.append((START_TAG, str(time_reference(metadata.start_time, sample_rate))))
    # Without a mask, FLAC takes three channels or more for surround sound.
    if metadata.channel_mask is not None or (channels > 2 and metadata.family != _FAMILY):
        tags.append((_MASK_TAG, f"0x{metadata.channel_mask or 0:04X}"))
    if metadata.ixml:
        _, ixml = stamped(metadata.bext, metadata.ixml, metadata.start_time, sample_rate, bits)
        tags.append((_IXML_TAG, _decode(ixml.rstrip(b"\0"))))
    blocks = [
        Extra(_STREAM_INFO, read_at(file, stream_info.start, stream_info.size)),
        Extra(_TAGS, _pack_tags(tags)),
        *(metadata.extras if metadata.family == _FAMILY else ()),
    ]
    header = MAGIC
    for number, (name, contents) in enumerate(blocks, 1):
        flag = _IS_LAST if number == len(blocks) else 0
        header += bytes([name[0] | flag]) + len(contents).to_bytes(3, "big") + contents
    return header, old_blocks[-1].stop


def _blocks(file: Readable) -> Iterator[Chunk]:
    position = len(MAGIC)
    for _ in range(_MOST_BLOCKS):
        if len(header := read_at(file, position, 4)) < 4:
            return
        block = Chunk(
            bytes([header[0] & ~_IS_LAST]), position + 4, int.from_bytes(header[1:], "big")
        )
        yield block
        if header[0] & _IS_LAST:
            return
        position = block.stop


def _parse_tags(block: bytes) -> Iterator[tuple[str, str]]:
    """The block has the encoder's name, a count, and NAME=text entries, each after its size."""
    position = 4 + int.from_bytes(block[:4], "little") + 4
    for _ in range(_MOST_TAGS):
        if position >= len(block):
            return
        start = position + 4
        position = start + int.from_bytes(block[position:start], "little")
        name, equals, text = _decode(block[start:position]).partition("=")
        if equals:
            yield name, text


def _pack_tags(tags: Iterable[tuple[str, str]]) -> bytes:
    """Leaves out a tag that the block has no room for."""
    entries, room = [], _LARGEST_BLOCK - len(_VENDOR) - 8
    for name, text in tags:
        if len(entry := _after_its_size(_encode(f"{name}={text}"))) <= room:
            entries.append(entry)
            room -= len(entry)
    return _after_its_size(_VENDOR) + struct.pack("<I", len(entries)) + b"".join(entries)


def _after_its_size(data: bytes) -> bytes:
    return struct.pack("<I", len(data)) + data


def _decode(data: bytes) -> str:
    return data.decode(errors="surrogateescape")  # bytes that are not UTF-8 survive


def _encode(text: str) -> bytes:
    return text.encode(errors="surrogateescape")
