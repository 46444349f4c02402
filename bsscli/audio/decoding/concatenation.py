"""Files that are several files end to end, as `cat a.mp3 b.mp3` makes them.

Each piece has a header of its own, with its length and its encoder's delay. A decoder that is given
the whole stops after the first piece, or plays the headers and the delays as sound.
"""

import re
from collections.abc import Callable, Iterator
from itertools import pairwise

from bsscli.audio.chunks import container_of, stated_file_size
from bsscli.audio.metadata import flac
from bsscli.audio.raw import Readable, read_at, size_of

_SCANNED_BYTES = 2**20
_LONGEST_MARK = 64
_BARE_HEADER_BYTES = 128  # no more than this is a header that SoX repeats, and no file
_MOST_TAGS = 100
_MOST_ZEROS = 2**20

_FLAC_START = re.compile(rb"fLaC[\0\x80]\0\0\x22")
_OGG_START = re.compile(rb"OggS\0\x02\0{8}")  # the first page of a stream
_ID3_TAG = re.compile(
    rb"ID3[\x02-\x04]\0[\0\x10\x40\x50\x80][\0-\x7f]{4}(?:[A-Z][A-Z0-9]{2}|\0\0\0)"
)
# An MP3 frame without sound, in which the encoder states the length.
_LENGTH_FRAME = re.compile(rb"\xff[\xe2-\xfb].{2,4}\0{7,32}(?:Xing|Info)", re.DOTALL)

_OGG_HEADER_BYTES, _LONGEST_OGG_PAGE = 27, 65_307
_OGG_IS_LAST = 4  # a flag of a page


def find_pieces(file: Readable) -> list[range]:
    """The bytes of each file in this one."""
    start = read_at(file, after_id3_tags(file), 4)
    if container_of(file):
        starts = list(_chunked_starts(file))
    elif start == flac.MAGIC:
        starts = _starts(file, [_FLAC_START, _ID3_TAG], after_id3_tags)
    elif start == b"OggS":
        starts = _starts(file, [_OGG_START], _last_opening_page)
    elif is_mpeg_frame(start):
        starts = _starts(file, [_LENGTH_FRAME, _ID3_TAG], after_id3_tags)
    else:
        starts = [0]
    return [range(*ends) for ends in pairwise([*starts, size_of(file)])]


def is_mpeg_frame(start: bytes) -> bool:
    return len(start) > 1 and start[0] == 0xFF and start[1] >= 0xE0


def after_id3_tags(file: Readable, start: int = 0) -> int:
    """Where the audio begins, after any tags at `start` and the zeros that pad them."""
    position = start
    for _ in range(_MOST_TAGS):
        header = read_at(file, position, 10)
        if len(header) < 10 or not header.startswith(b"ID3"):
            break
        size = sum((byte & 0x7F) << 7 * place for place, byte in enumerate(header[:5:-1]))
        has_footer = header[3] == 4 and header[5] & 0x10
        position += size + (20 if has_footer else 10)
        if read_at(file, position, 1) == b"\0":
            padding = read_at(file, position, _MOST_ZEROS)
            position += len(padding) - len(padding.lstrip(b"\0"))
    return min(position, size_of(file))


def mp3_states_length(file: Readable) -> bool:
    return bool(_LENGTH_FRAME.match(read_at(file, after_id3_tags(file), _LONGEST_MARK)))


def ogg_is_whole(file: Readable) -> bool:
    """A whole Ogg file ends with a page that is marked as the last."""
    tail_start = max(size_of(file) - _LONGEST_OGG_PAGE, 0)
    found = read_at(file, tail_start, _LONGEST_OGG_PAGE).rfind(b"OggS\0")
    page = tail_start + found
    if found < 0 or _end_of_ogg_page(file, page) > size_of(file):
        return False
    return bool(read_at(file, page + 5, 1)[0] & _OGG_IS_LAST)


def _chunked_starts(file: Readable) -> Iterator[int]:
    """These state their size, so there is no need to search."""
    magic, container, position = read_at(file, 0, 4), container_of(file), 0
    while container and read_at(file, position, 4) == magic:
        yield position
        size = stated_file_size(file, container, position)
        if not size or size <= _BARE_HEADER_BYTES:
            return
        position += size


def _starts(
    file: Readable, marks: list[re.Pattern[bytes]], last_own_mark: Callable[[Readable, int], int]
) -> list[int]:
    """Each mark starts a piece, unless it is in the header of the piece before."""
    starts, header_end = [0], last_own_mark(file, 0)
    for block_start in range(0, size_of(file), _SCANNED_BYTES):
        block = read_at(file, block_start, _SCANNED_BYTES + _LONGEST_MARK)
        for found in sorted(match.start() for mark in marks for match in mark.finditer(block)):
            if block_start + found > header_end:
                starts.append(block_start + found)
                header_end = last_own_mark(file, starts[-1])
    return starts


def _last_opening_page(file: Readable, page: int) -> int:
    """Streams that play together open with a page each, one after the other."""
    while _OGG_START.match(read_at(file, following := _end_of_ogg_page(file, page), _LONGEST_MARK)):
        page = following
    return page


def _end_of_ogg_page(file: Readable, page: int) -> int:
    table = page + _OGG_HEADER_BYTES  # of segment sizes, whose count is the byte before
    segments = sum(read_at(file, table - 1, 1))
    return table + segments + sum(read_at(file, table, segments))
