"""The two chunks that field recorders write: bext (EBU Tech 3285) and iXML.

iXML is edited as text. Recorders write XML that parsers reject, and what we do not understand
should stay as it is.
"""

import html
import re
from collections.abc import Sequence

_DESCRIPTION_BYTES = 256  # with which bext begins
_TIME_REFERENCE = slice(338, 346)  # in bext: samples since midnight
_SHORTEST_BEXT = 602
SECONDS_A_DAY = 86_400
_TRACK_LINE = re.compile(rb"^[a-z]TRK[0-9]+=([^\r\n]*)[\r\n]*", re.MULTILINE)
_TIMESTAMP = "TIMESTAMP_SAMPLES_SINCE_MIDNIGHT"


def decode_text(data: bytes) -> str:
    """Up to the first zero. It should be UTF-8, but older programs write Latin-1."""
    data = data.partition(b"\0")[0]
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("latin-1")


def start_time_in(bext: bytes, ixml: bytes, sample_rate: int) -> float | None:
    """Seconds since midnight. Where the two disagree, bext counts."""
    if len(bext) >= _TIME_REFERENCE.stop:
        return int.from_bytes(bext[_TIME_REFERENCE], "little") / sample_rate
    high, low = _number(ixml, f"{_TIMESTAMP}_HI"), _number(ixml, f"{_TIMESTAMP}_LO")
    if low is None:
        return None
    return ((high or 0) * 2**32 + low) / (_number(ixml, "TIMESTAMP_SAMPLE_RATE") or sample_rate)


def track_names_in(bext: bytes, ixml: bytes, channels: int) -> tuple[str, ...]:
    """One for each channel, or none."""
    names = [""] * channels
    for place, track in enumerate(ixml.split(b"<TRACK>")[1:], 1):
        channel = (_number(track, "INTERLEAVE_INDEX") or place) - 1
        if channel < channels:
            names[channel] = html.unescape(decode_text(_element(track, "NAME"))).strip()
    if not any(names):
        # These lines are numbered as the recorder's tracks are, so only their order tells.
        lines = _TRACK_LINE.findall(_description(bext))
        names = [decode_text(line).strip() for line in lines] if len(lines) == channels else []
    return tuple(names) if any(names) else ()


def time_reference(start_time: float, sample_rate: int) -> int:
    """Samples since midnight. What starts before midnight belongs to the day before."""
    seconds = start_time % SECONDS_A_DAY if start_time < 0 else start_time
    return min(round(seconds * sample_rate), 2**64 - 1)


def stamped(
    bext: bytes, ixml: bytes, start_time: float | None, sample_rate: int, bits: int
) -> tuple[bytes, bytes]:
    """Both chunks, made true of a file with this start, rate and depth."""
    ixml = _with_numbers(ixml, FILE_SAMPLE_RATE=sample_rate, AUDIO_BIT_DEPTH=bits)
    if start_time == start_time_in(bext, ixml, sample_rate):
        return bext, ixml
    samples = time_reference(start_time or 0, sample_rate)
    if bext or start_time is not None:
        edited = bytearray(bext.ljust(_SHORTEST_BEXT, b"\0"))
        edited[_TIME_REFERENCE] = samples.to_bytes(8, "little")
        bext = bytes(edited)
    high, low = divmod(samples, 2**32)
    return bext, _with_numbers(
        ixml,
        **{f"{_TIMESTAMP}_HI": high, f"{_TIMESTAMP}_LO": low},
        TIMESTAMP_SAMPLE_RATE=sample_rate,
        BWF_TIME_REFERENCE_HIGH=high,
        BWF_TIME_REFERENCE_LOW=low,
    )


def without_track_lines(bext: bytes) -> bytes:
    """Without the names of the recorder's tracks, which an editor would give to a stem."""
    if not bext:
        return bext
    description = _TRACK_LINE.sub(b"", _description(bext))
    return description.ljust(_DESCRIPTION_BYTES, b"\0") + bext[_DESCRIPTION_BYTES:]


def with_track_list(ixml: bytes, names: Sequence[str]) -> bytes:
    """With these tracks in place of those that it lists."""
    tracks = "".join(
        f"<TRACK><CHANNEL_INDEX>{number}</CHANNEL_INDEX><INTERLEAVE_INDEX>{number}"
        f"</INTERLEAVE_INDEX><NAME>{html.escape(name, quote=False)}</NAME></TRACK>"
        for number, name in enumerate(names, 1)
    )
    listing = f"<TRACK_COUNT>{len(names)}</TRACK_COUNT>{tracks}"
    return _with_element(ixml, "TRACK_LIST", listing.encode("ascii", "xmlcharrefreplace"))


def _description(bext: bytes) -> bytes:
    return bext[:_DESCRIPTION_BYTES].partition(b"\0")[0]


def _place_of(xml: bytes, name: str) -> slice | None:
    """Where the contents of the first element of that name are."""
    opening = f"<{name}>".encode()
    start = xml.find(opening)
    stop = xml.find(f"</{name}>".encode(), start)
    return slice(start + len(opening), stop) if 0 <= start < stop else None


def _element(xml: bytes, name: str) -> bytes:
    place = _place_of(xml, name)
    return xml[place] if place else b""


def _number(xml: bytes, name: str) -> int | None:
    text = _element(xml, name).strip()
    return int(text) if re.fullmatch(rb"[0-9]{1,20}", text) else None


def _with_element(xml: bytes, name: str, contents: bytes) -> bytes:
    place = _place_of(xml, name)
    return xml[: place.start] + contents + xml[place.stop :] if place else xml


def _with_numbers(xml: bytes, **numbers: int) -> bytes:
    """Elements that are absent stay so, and those that are right keep their spelling."""
    for name, number in numbers.items():
        if _number(xml, name) != number:
            xml = _with_element(xml, name, str(number).encode())
    return xml
