"""Where an MP3's audio begins and ends among its tags, which other formats borrow too."""

import re
import struct

from bsscli.audio.raw import FileView, Readable, read_at, size_of

TAG = re.compile(rb"ID3[\x02-\x04]\0[\0\x10\x40\x50\x80][\0-\x7f]{4}(?:[A-Z][A-Z0-9]{2}|\0\0\0)")
# A frame without sound, in which the encoder states the length and its own delay.
LENGTH_FRAME = re.compile(rb"\xff[\xe2-\xfb].{2,4}\0{7,32}(?:Xing|Info)", re.DOTALL)

_TAG_HEADER_BYTES = 10  # "ID3", two bytes of version, flags, and a size in four 7-bit bytes
_FLAGS, _HAS_FOOTER = 5, 0x10  # a position in that header, and a flag there
_SIZE_SHIFTS = (21, 14, 7, 0)
_OLD_TAG_BYTES = 128
_APE_FOOTER, _APE_HAS_HEADER = struct.Struct("<8s4xI4xI8x"), 2**31
_MOST_TAGS, _MOST_ZEROS = 20, 2**20
_LONGEST_MARK = 64


def is_frame(start: bytes) -> bool:
    return len(start) > 1 and start[0] == 0xFF and start[1] >= 0xE0


def states_length(file: Readable) -> bool:
    return bool(LENGTH_FRAME.match(read_at(file, after_tags(file), _LONGEST_MARK)))


def after_tags(file: Readable, start: int = 0) -> int:
    """Where the audio begins, after any tags at `start` and the zeros that pad them."""
    position = start
    for _ in range(_MOST_TAGS):
        header = read_at(file, position, _TAG_HEADER_BYTES)
        if len(header) < _TAG_HEADER_BYTES or not header.startswith(b"ID3"):
            break
        digits = zip(header[_FLAGS + 1 :], _SIZE_SHIFTS, strict=True)
        position += sum((byte & 0x7F) << shift for byte, shift in digits)
        position += _TAG_HEADER_BYTES * (2 if header[_FLAGS] & _HAS_FOOTER else 1)
        if read_at(file, position, 1) == b"\0":
            padding = read_at(file, position, _MOST_ZEROS)
            position += len(padding) - len(padding.lstrip(b"\0"))
    return min(position, size_of(file))


def with_tidy_tags(file: Readable) -> FileView:
    """Without what misleads FFmpeg about an MP3's length: zeros after a tag, and a tag at the end.

    The first tag is stretched up to the audio, so that its text can still be read.
    """
    start, patches = after_tags(file), {}
    if (size := start - _TAG_HEADER_BYTES) > 0:
        flags = read_at(file, _FLAGS, 1)[0] & ~_HAS_FOOTER
        patches[_FLAGS] = bytes([flags, *(size >> shift & 0x7F for shift in _SIZE_SHIFTS)])
    stop = _before_closing_tags(file) if is_frame(read_at(file, start, 2)) else size_of(file)
    return FileView(file, range(stop), patches)


def _before_closing_tags(file: Readable) -> int:
    """An APE tag, an ID3 tag of version 1, or both in that order may follow the audio."""
    stop = size_of(file)
    if stop >= _OLD_TAG_BYTES and read_at(file, stop - _OLD_TAG_BYTES, 3) == b"TAG":
        stop -= _OLD_TAG_BYTES
    if stop >= _APE_FOOTER.size:
        name, size, flags = _APE_FOOTER.unpack(
            read_at(file, stop - _APE_FOOTER.size, _APE_FOOTER.size)
        )
        if name == b"APETAGEX":
            stop -= size + (_APE_FOOTER.size if flags & _APE_HAS_HEADER else 0)
    return max(stop, 0)
