"""Metadata in WAV, RF64, W64, AIFF and CAF: the chunks beside the format and the samples."""

import io
import struct
from collections.abc import Iterable, Iterator

from bsscli.audio.chunks import (
    CHANNEL_MASK,
    EXTENSIBLE,
    RF64,
    RIFX,
    TRUE_FORMAT_TAG,
    WAV,
    Container,
    has_name,
    walk,
)
from bsscli.audio.metadata import COMMON_TAGS, Extra, Metadata
from bsscli.audio.metadata.broadcast import decode_text, stamped, start_time_in, track_names_in
from bsscli.audio.raw import Readable, read_at, size_of

_MOST_BYTES = 2**26  # of metadata that is kept from one file

# Chunks that have fields of their own, lay out the samples, sum them up, or only fill space.
_NOT_EXTRAS = {
    *(b"bext", b"iXML"),
    *(b"RIFF", b"RF64", b"riff", b"FORM", b"data"),
    *(b"fmt ", b"fact", b"ds64", b"COMM", b"FVER", b"desc", b"kuki", b"pakt"),
    *(b"PEAK", b"peak", b"levl", b"ovwf", b"ovvw", b"MD5 "),
    *(b"JUNK", b"junk", b"PAD ", b"FLLR", b"free"),
}
_AIFF_TAGS = {b"NAME": "TITLE", b"AUTH": "ARTIST", b"ANNO": "COMMENT", b"(c) ": "COPYRIGHT"}
_INFO_TAGS = {code: name for name, code in COMMON_TAGS.items()}
# What follows the true format tag in an extensible format chunk.
_PLAIN_GUID_ENDING = bytes.fromhex("000000001000800000aa00389b71")
_B_FORMAT_GUID_ENDING = bytes.fromhex("00002107d3118644c8c1ca000000")


def read_chunked_metadata(
    file: Readable, container: Container, sample_rate: int, channels: int
) -> Metadata:
    chunks = list(_small_chunks(file, container))
    first = dict(reversed(chunks))
    bext = first.get(b"bext", b"") if container.family == WAV.family else b""
    ixml = first.get(b"iXML", b"")
    extras = [chunk for chunk in chunks if chunk.name[:4] not in _NOT_EXTRAS]
    layout = first.get(b"fmt ", b"")
    mask = container.number(layout[CHANNEL_MASK:TRUE_FORMAT_TAG])
    return Metadata(
        start_time=start_time_in(bext, ixml, sample_rate),
        track_names=track_names_in(bext, ixml, channels),
        channel_mask=mask if container.number(layout[:2]) == EXTENSIBLE else None,
        tags=tuple(tag for extra in extras for tag in _tags_in(extra, container)),
        bext=bext,
        ixml=ixml,
        family=container.family,
        extras=tuple(extras),
        is_b_format=layout[TRUE_FORMAT_TAG + 2 :].startswith(_B_FORMAT_GUID_ENDING),
    )


def _small_chunks(file: Readable, container: Container) -> Iterator[Extra]:
    """All whole chunks but the samples, as far as they fit in memory."""
    room = _MOST_BYTES
    for chunk in walk(file, container):
        if not has_name(chunk) or chunk.stop > size_of(file):
            return
        if chunk.name != container.samples_chunk and chunk.size <= room:
            room -= chunk.size
            yield Extra(chunk.name, read_at(file, chunk.start, chunk.size))


def _tags_in(extra: Extra, container: Container) -> Iterator[tuple[str, str]]:
    name, contents = extra
    if name in _AIFF_TAGS:
        yield _AIFF_TAGS[name], decode_text(contents)
    elif name == b"LIST" and contents.startswith(b"INFO"):
        inner = RIFX if container is RIFX else WAV
        listing = io.BytesIO(inner.pack(name, contents))  # laid out like a file of chunks
        for item in walk(listing, inner):
            if item.name in _INFO_TAGS:
                yield _INFO_TAGS[item.name], decode_text(read_at(listing, item.start, item.size))
    elif name == b"info":  # CAF's: a count, then names and texts by turns
        words = map(decode_text, contents[4:].split(b"\0", 1000))
        pairs = ((key.upper(), text) for key, text in zip(words, words, strict=False))
        yield from (pair for pair in pairs if pair[0] in COMMON_TAGS)


def chunked_header(
    file: Readable, container: Container, metadata: Metadata, sample_rate: int, bits: int
) -> tuple[bytes, int]:
    """A header with this metadata for a file that we wrote, and the size of the one it has.

    All of it goes before the samples, where every program looks.
    """
    chunks, old_size = [], container.first_chunk
    for chunk in walk(file, container):
        if chunk.name == container.samples_chunk:
            old_size = chunk.start - container.header_bytes
            break
        contents = read_at(file, chunk.start, chunk.size)
        if chunk.name == b"PEAK":  # has the time of day after a version number
            contents = contents[:4] + bytes(4) + contents[8:]
        elif chunk.name == b"fmt ":
            contents = _with_speakers(contents, metadata)
        chunks.append(Extra(chunk.name, contents))
    chunks += _chunks_for(metadata, container, sample_rate, bits)

    header = bytearray(read_at(file, 0, container.first_chunk))
    header += b"".join(container.pack(*chunk) for chunk in chunks)
    if field := container.total_size:
        total = size_of(file) - old_size + len(header) - container.uncounted_bytes
        header[field] = total.to_bytes(field.stop - field.start, container.byte_order)
    return bytes(header), old_size


def _chunks_for(
    metadata: Metadata, container: Container, sample_rate: int, bits: int
) -> list[Extra]:
    bext, ixml = stamped(metadata.bext, metadata.ixml, metadata.start_time, sample_rate, bits)
    is_wave = container.family == WAV.family
    chunks = [Extra(b"bext", bext)] if bext and is_wave else []
    chunks += [Extra(b"iXML", ixml)] if ixml else []
    if metadata.family == container.family:
        chunks += [extra for extra in metadata.extras if len(extra.name) <= container.name_bytes]
    elif is_wave and (items := _info_items(metadata.tags)):
        chunks.append(Extra(b"LIST", b"INFO" + items))
    return [_of_even_size(chunk) for chunk in chunks] if container is RF64 else chunks


def _of_even_size(chunk: Extra) -> Extra:
    """Programs that use libsndfile cannot open an RF64 file in which a chunk needs padding."""
    filler = b"\n" if chunk.contents.endswith(b">") else b"\0"  # XML stays well-formed
    return Extra(chunk.name, chunk.contents + filler * (len(chunk.contents) % 2))


def _info_items(tags: Iterable[tuple[str, str]]) -> bytes:
    return b"".join(
        WAV.pack(COMMON_TAGS[name.upper()], text.encode(errors="surrogateescape") + b"\0")
        for name, text in tags
        if name.upper() in COMMON_TAGS
    )


def _with_speakers(layout: bytes, metadata: Metadata) -> bytes:
    """A format chunk with this mask and no other. libsndfile makes one up for every RF64."""
    tag, bits = layout[:2], layout[14:16]
    if WAV.number(tag) == EXTENSIBLE:
        tag = layout[TRUE_FORMAT_TAG : TRUE_FORMAT_TAG + 2]
    elif metadata.channel_mask is None:
        return layout
    ending = _B_FORMAT_GUID_ENDING if metadata.is_b_format else _PLAIN_GUID_ENDING
    extension = bits + struct.pack("<I", metadata.channel_mask or 0) + tag + ending
    return struct.pack("<H14sH", EXTENSIBLE, layout[2:16], len(extension)) + extension
