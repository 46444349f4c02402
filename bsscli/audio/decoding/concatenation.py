"""Files that are several files end to end, as `cat a.mp3 b.mp3` makes them.

Each piece has a header of its own, with its length and its encoder's delay. A decoder that is given
the whole stops after the first piece, or plays the headers and the delays as sound.
"""

import re
from collections.abc import Callable, Iterator
from itertools import pairwise

from bsscli.audio.chunks import container_of, stated_file_size
from bsscli.audio.decoding import mp3, ogg
from bsscli.audio.metadata import flac
from bsscli.audio.raw import Readable, read_at, size_of

_SCANNED_BYTES = 2**20
_LONGEST_MARK = 64
_BARE_HEADER_BYTES = 128  # no more than this is a header that SoX repeats, and no file
_FLAC_START = re.compile(rb"fLaC[\0\x80]\0\0\x22")


def find_pieces(file: Readable) -> list[range]:
    """The bytes of each file in this one."""
    start = read_at(file, mp3.after_tags(file), 4)
    if container_of(file):
        starts = list(_chunked_starts(file))
    elif start == flac.MAGIC:
        starts = _starts(file, [_FLAC_START, mp3.TAG], mp3.after_tags)
    elif start == ogg.MAGIC:
        starts = _starts(file, [ogg.OPENING_PAGE], ogg.last_opening_page)
    elif mp3.is_frame(start):
        starts = _starts(file, [mp3.LENGTH_FRAME, mp3.TAG], mp3.after_tags)
    else:
        starts = [0]
    return [range(*ends) for ends in pairwise([*starts, size_of(file)])]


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
