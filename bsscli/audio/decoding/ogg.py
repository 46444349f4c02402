"""What libsndfile does not tell about an Ogg file: its streams, its end and its channel order."""

import re

from bsscli.audio.raw import Readable, read_at, size_of

MAGIC = b"OggS"
OPENING_PAGE = re.compile(rb"OggS\0\x02\0{8}")  # the first page of a stream

_HEADER_BYTES, _LONGEST_PAGE = 27, 65_307
_FLAGS, _IS_LAST = 5, 4  # a position in a page, and a flag there
_OPUS_MAPPING = 18  # position in the Opus header of the kind of order; 1 is that of Vorbis
_OPUS_RATE, _LOWEST_OPUS_RATE = slice(12, 16), 8000
# By channel count (Vorbis I specification, 4.3.9).
_VORBIS_SPEAKERS = {
    3: "FL FC FR",
    4: "FL FR BL BR",
    5: "FL FC FR BL BR",
    6: "FL FC FR BL BR LFE",
    7: "FL FC FR SL SR BC LFE",
    8: "FL FC FR SL SR BL BR LFE",
}


def last_opening_page(file: Readable, page: int = 0) -> int:
    """Streams that play together open with a page each, one after the other."""
    while OPENING_PAGE.match(read_at(file, following := _end_of_page(file, page), _HEADER_BYTES)):
        page = following
    return page


def is_whole(file: Readable) -> bool:
    """A whole file ends with a page that is marked as the last."""
    tail_start = max(size_of(file) - _LONGEST_PAGE, 0)
    found = read_at(file, tail_start, _LONGEST_PAGE).rfind(MAGIC + b"\0")
    page = tail_start + found
    if found < 0 or _end_of_page(file, page) > size_of(file):
        return False
    return bool(read_at(file, page + _FLAGS, 1)[0] & _IS_LAST)


def speakers_in(file: Readable, channels: int) -> list[str]:
    """Each channel's speaker; none if the channels have no fixed meaning."""
    if (header := _opus_header(file)) and header[_OPUS_MAPPING:] != b"\1":
        return []
    return _VORBIS_SPEAKERS.get(channels, "").split()


def is_opus_without_rate(file: Readable) -> bool:
    """A rate of 0 means unknown (RFC 7845, 5.1), but libsndfile would decode it at the lowest."""
    header = _opus_header(file)
    return bool(header) and int.from_bytes(header[_OPUS_RATE], "little") < _LOWEST_OPUS_RATE


def _opus_header(file: Readable) -> bytes:
    header = read_at(file, _HEADER_BYTES + 1, _OPUS_MAPPING + 1)
    return header if header.startswith(b"OpusHead") else b""


def _end_of_page(file: Readable, page: int) -> int:
    table = page + _HEADER_BYTES  # of segment sizes, whose count is the byte before
    segments = sum(read_at(file, table - 1, 1))
    return table + segments + sum(read_at(file, table, segments))
