"""Headers that libsndfile would misread, mended in a view of the file.

A program that writes to a pipe cannot go back to fill in the size, a recorder that loses power
never does, and a copy that broke off holds less than it says. Each time the audio runs to the end.
"""

from bsscli.audio.chunks import (
    CAF,
    EXTENSIBLE,
    LARGE_SAMPLES_SIZE,
    RIFX,
    TRUE_FORMAT_TAG,
    W64,
    WAV,
    Chunk,
    Container,
    container_of,
    find_chunk,
    format_tag,
    has_name,
    position_after,
    read_chunk,
    stated_file_size,
    walk,
)
from bsscli.audio.decoding.outcome import CUT_SHORT, UNFINISHED
from bsscli.audio.metadata import flac
from bsscli.audio.raw import FileView, Readable, blocks_at, read_at, size_of

_FLAC_LENGTH = 21  # position of the five bytes whose last 36 bits count the samples
_MOST_PADDING = 4096  # more bytes than this after the stated end are audio, unless they are tags
_CAF_EDIT_COUNT = 4  # bytes of CAF's data chunk that come before the audio
_USUAL_CHUNKS = (b"iXML", b"bext", b"LIST", b"cue ", b"id3 ", b"axml", b"_PMX", b"JUNK")


def repair_header(file: Readable) -> tuple[FileView, str | None]:
    """The view, and what was wrong with the file, if anything."""
    container = container_of(file)
    if not container or not (samples := find_chunk(file, container, container.samples_chunk)):
        return FileView(file), None
    if fault := _find_fault(file, container, samples):
        part, samples = _without_repeated_headers(file, container, samples)
        samples = samples._replace(size=part.stop - samples.start)
        patches = _size_patches(container, samples, part.start)
    else:
        part, patches = range(size_of(file)), {}
    layout = find_chunk(file, container, container.format_chunk, part.start)
    if layout and layout.start < samples.start and container is not CAF:
        # libsndfile takes some later chunks for audio. CAF may need one to decode.
        part = range(part.start, samples.stop)
    if layout and container is W64 and format_tag(file, W64, layout) == EXTENSIBLE:
        # libsndfile takes every extensible W64 for integers, so it is shown the plain tag.
        patches[layout.start] = read_at(file, layout.start + TRUE_FORMAT_TAG, 2)
    if container.has_large_sizes:
        patches[0] = b"RF64"  # BW64 differs only in this name
    if container.family == WAV.family:
        patches |= _metadata_as_filler(file, container)
    return FileView(file, part, patches), fault


def _metadata_as_filler(file: Readable, container: Container) -> dict[int, bytes]:
    """Patches that show each run of metadata before the samples as one chunk to skip.

    We read it ourselves. libsndfile refuses a file for a chunk that it finds odd, as it does any
    of an odd size in RF64.
    """
    patches, needed = {}, {b"ds64", b"fmt ", b"fact", b"data"}
    run_start = container.first_chunk
    for chunk in walk(file, container):
        if chunk.name not in needed:
            continue
        size = chunk.start - run_start - 2 * container.header_bytes
        if 0 <= size < 2**31 and size % container.alignment == 0:
            patches[run_start] = container.header(b"junk" if container is W64 else b"JUNK", size)
        if chunk.name == b"data":
            break
        needed.remove(chunk.name)
        run_start = position_after(file, container, chunk)
    return patches


def _find_fault(file: Readable, container: Container, samples: Chunk) -> str | None:
    surplus = size_of(file) - samples.stop
    if surplus < 0:
        return UNFINISHED if _is_placeholder(samples.size) else CUT_SHORT
    if not surplus or _begins_metadata(file, container, position_after(file, container, samples)):
        return None
    # A writer that got the file's size right had finished, so the rest is no audio.
    is_finished = stated_file_size(file, container) == size_of(file)
    return None if samples.size and (is_finished or _is_filler(file, samples.stop)) else UNFINISHED


def _is_filler(file: Readable, start: int) -> bool:
    """Whether it is one byte over and over, as in unused room on a card, up to the last few."""
    filler, stop = read_at(file, start, 1), size_of(file) - _MOST_PADDING
    return all(block == filler * len(block) for block in blocks_at(file, start, stop))


def _is_placeholder(size: int) -> bool:
    """Writers that do not know the size put about the largest number that the field holds."""
    return any(0.99 * 2**bits < size <= 2**bits for bits in (31, 32, 63, 64))


def _begins_metadata(file: Readable, container: Container, position: int) -> bool:
    """Whether a tag or a chunk begins here, even one that is cut off."""
    if read_at(file, position, 8).startswith((b"ID3", b"TAG", b"APETAGEX")):
        return True
    if position + container.header_bytes > size_of(file):
        return False
    chunk = read_chunk(file, container, position)
    if not has_name(chunk) or chunk.name[:4] == read_at(file, 0, 4):
        return False
    if chunk.name in _USUAL_CHUNKS:
        return True
    # Loud audio can spell a name, but seldom a size that leads to the end or to another name.
    following = position_after(file, container, chunk)
    if size_of(file) - following <= _MOST_PADDING:
        return chunk.stop <= size_of(file) or following == stated_file_size(file, container)
    return has_name(read_chunk(file, container, following))


def _without_repeated_headers(
    file: Readable, container: Container, samples: Chunk
) -> tuple[range, Chunk]:
    """SoX, piping W64 or CAF, writes the header twice before the audio and once after it."""
    magic, size = read_at(file, 0, 4), size_of(file)
    base = samples.start + (_CAF_EDIT_COUNT if container is CAF else 0)
    if read_at(file, base, 4) == magic and (
        repeated := find_chunk(file, container, samples.name, base)
    ):
        has_trailer = size - base >= repeated.start and read_at(file, size - base, 4) == magic
        return range(base, size - base if has_trailer else size), repeated
    return range(size), samples


def _size_patches(container: Container, samples: Chunk, base: int) -> dict[int, bytes]:
    width, order = container.size_bytes, container.byte_order
    if container.has_large_sizes:
        return {base + LARGE_SAMPLES_SIZE: samples.size.to_bytes(8, order)}
    if container in (WAV, RIFX):
        # libsndfile's own mark of an unclosed file, which it reads to the end even past 4 GiB.
        return {base + 4: (8).to_bytes(width, order), samples.start - width: bytes(width)}
    size = min(samples.size + container.counted_header, 256**width - 1)
    return {samples.start - width: size.to_bytes(width, order)}


def without_flac_length(file: Readable) -> FileView:
    """A FLAC file with its length marked unknown, so that the decoder goes by what is there."""
    patches = {}
    if read_at(file, 0, 4) == flac.MAGIC:
        patches[_FLAC_LENGTH] = bytes([read_at(file, _FLAC_LENGTH, 1)[0] & 0xF0, 0, 0, 0, 0])
    return FileView(file, patches=patches)
