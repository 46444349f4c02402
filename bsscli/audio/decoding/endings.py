"""Whether a media file ends before it says that it does."""

from av import time_base
from av.container import InputContainer

from bsscli.audio.chunks import WAV, read_chunk
from bsscli.audio.decoding import mp3, ogg
from bsscli.audio.raw import Readable, read_at, size_of

_MOST_SHORTFALL = 0.5  # seconds by which a whole file may fall short of its stated duration
_ASF_PROPERTIES = bytes.fromhex("a1dcab8c47a9cf118ee400c00c205365")  # the name of that object
_ASF_SIZE, _ASF_FLAGS, _ASF_IS_LIVE = 40, 88, 1  # two positions in it, and a flag
_ASF_HEADER_BYTES = 2**20
_UNKNOWN_SIZE = 2**32 - 1


def is_cut_short(file: Readable, media: InputContainer, seconds_reached: float) -> bool:
    """For the other containers FFmpeg only guesses the duration, so it proves nothing."""
    match media.format.name.partition(",")[0]:
        case "ogg":
            return not ogg.is_whole(file)
        case "avi":
            return _avi_size(file) > size_of(file)
        case "asf":
            return _asf_size(file) > size_of(file)
        case "mp3":
            is_stated = mp3.states_length(file)
        case "matroska" | "flv":  # whose streams have a duration only if it was guessed
            is_stated = all(stream.duration is None for stream in media.streams.audio)
        case name:
            is_stated = name in ("mov", "caf", "wv", "ape", "tta", "flac", "mxf")
    return is_stated and seconds_reached < (media.duration or 0) / time_base - _MOST_SHORTFALL


def _avi_size(file: Readable) -> int:
    """A long AVI is several RIFF chunks. One that was piped states no size."""
    size = 0
    while (chunk := read_chunk(file, WAV, size)).name == b"RIFF" and chunk.size != _UNKNOWN_SIZE:
        size = chunk.stop
    return size


def _asf_size(file: Readable) -> int:
    found = read_at(file, 0, _ASF_HEADER_BYTES).find(_ASF_PROPERTIES)
    if found < 0 or sum(read_at(file, found + _ASF_FLAGS, 1)) & _ASF_IS_LIVE:
        return 0
    return WAV.number(read_at(file, found + _ASF_SIZE, 8))
