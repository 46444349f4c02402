"""Why a file cannot be read, and what to do about it."""

import re
from pathlib import Path

from bsscli.audio.raw import Readable, is_stream, label, read_at
from bsscli.errors import InputError
from bsscli.text import quoted

_HEADERLESS_SUFFIXES = (".raw", ".pcm")

_MP4 = rb".{4}(ftyp|moov|mdat)"
_PLAYLIST = rb"(\xef\xbb\xbf)?\s*(#EXTM3U|ffconcat|\[playlist\]|v=0\s|(<\?xml[^>]*>\s*)?<MPD)"
_KNOWN_CONTAINER = (
    rb"RIF[FX]|RF64|BW64|riff|FORM|caff|fLaC|OggS|ID3|\x1a\x45\xdf\xa3|FLV|\x30\x26\xb2\x75"
)


def unreadable(file: Readable, name: str) -> InputError:
    return InputError(f"{label(name)}: {_cause_and_remedy(read_at(file, 0, 256), name)}")


def _cause_and_remedy(start: bytes, name: str) -> str:
    if not start:
        return "it is empty (0 bytes). Copy or export it again."
    if re.match(_PLAYLIST, start):
        return "this is a playlist, which only names other files. Give those instead."
    if re.match(_MP4, start, re.DOTALL):
        return (
            "this MP4 or MOV file is unfinished, protected, or has no audio that can be decoded. "
            "Copy or export it again."
        )
    if re.match(_KNOWN_CONTAINER, start):
        return f"the header is damaged, or the encoding is not supported. {conversion_advice(name)}"
    if Path(name).suffix.lower() in _HEADERLESS_SUFFIXES:
        return (
            "it has no header to give its format, rate and channels. Put them in, and convert it:\n"
            f"  ffmpeg -f s16le -ar 48000 -ac 2 {_conversion(name)}"
        )
    return "not an audio file, or not in a known format. Give a WAV, FLAC, MP3, M4A or video file."


def conversion_advice(name: str) -> str:
    return f"Convert it:\n  ffmpeg {_conversion(name)}"


def _conversion(name: str) -> str:
    source = Path("INPUT" if is_stream(name) else name)
    target = source.with_suffix(".converted.wav" if source.suffix.lower() == ".wav" else ".wav")
    return f"-i {_argument(source)} -vn -c:a pcm_f32le {_argument(target)}"


def _argument(path: Path) -> str:
    """ffmpeg takes a leading dash for an option, and a word before a colon for a protocol."""
    is_ambiguous = not path.is_absolute() and re.match(r"-|.*:", str(path))
    return quoted(f"./{path}" if is_ambiguous else str(path))
