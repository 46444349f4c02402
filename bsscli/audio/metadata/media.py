"""Metadata in MP3, M4A and video, as FFmpeg reports it."""

import re
from collections.abc import Sequence

import av
from av.container import InputContainer
from av.stream import Disposition

from bsscli.audio.metadata import COMMON_TAGS, SPEAKERS, Metadata, mask_of
from bsscli.audio.metadata.broadcast import decode_text
from bsscli.audio.metadata.flac import START_TAG, tagged_start_time

_TIMECODE = re.compile(r"([0-9]{2}):([0-9]{2}):([0-9]{2})([:;.])([0-9]{2,3})")


def read_media_metadata(
    media: InputContainer,
    streams: Sequence[tuple[av.AudioStream, int]],
    sample_rate: int,
    offset: float,
    delay: float,
) -> Metadata:
    """Each stream comes with its channel count.

    The sound starts `offset` seconds after the picture, and gets `delay` seconds of silence first.
    """
    first = streams[0][0]
    # Ogg has its tags in the stream. With several streams, a stream's title is its own name.
    own_tags = first.metadata if len(streams) == 1 else {}
    tags = _readable({**own_tags, **media.metadata})
    if "TRACK" in tags:
        tags["TRACKNUMBER"] = tags["TRACK"]
    start_time = tagged_start_time(tags.get(START_TAG, ""), sample_rate)
    if start_time is None and (timecode := _timecode(media)) is not None:
        start_time = timecode + offset
    names = tuple(_title(stream) for stream, channels in streams for _ in range(channels))
    return Metadata(
        start_time=None if start_time is None else start_time - delay,
        track_names=names if len(streams) > 1 and any(names) else (),
        channel_mask=_channel_mask(*streams[0]) if len(streams) == 1 else None,
        tags=tuple((name, tags[name]) for name in COMMON_TAGS if name in tags),
    )


def _readable(tags: dict[str, str]) -> dict[str, str]:
    """With names in capitals. PyAV leaves escapes for bytes that are not UTF-8."""
    return {
        name.upper(): decode_text(text.encode(errors="surrogateescape"))
        for name, text in tags.items()
    }


def _title(stream: av.AudioStream) -> str:
    tags = _readable(stream.metadata)
    return tags.get("TITLE") or tags.get("NAME", "")


def _channel_mask(stream: av.AudioStream, channels: int) -> int | None:
    """Mono and stereo need none, and a mask can only state WAV's order."""
    speakers = [channel.name for channel in stream.codec_context.layout.channels]
    is_in_order = speakers == [name for name in SPEAKERS if name in speakers]
    return mask_of(speakers) if is_in_order and 2 < len(speakers) == channels else None


def picture_start(media: InputContainer) -> float | None:
    """On the file's clock, in seconds. A cover is no picture."""
    for video in media.streams.video:
        if video.start_time is not None and not video.disposition & Disposition.attached_pic:
            return video.start_time * float(video.time_base or 0)
    return None


def _timecode(media: InputContainer) -> float | None:
    """A camera's timecode is that of the first picture."""
    for video in media.streams.video:
        text = (_readable(media.metadata) | _readable(video.metadata)).get("TIMECODE", "")
        rate = video.codec_context and video.guessed_rate
        if rate and (seconds := timecode_seconds(text, float(rate))) is not None:
            return seconds
    return None


def timecode_seconds(text: str, frame_rate: float) -> float | None:
    """SMPTE timecode counts frames. With a semicolon it skips numbers to keep up with the clock."""
    if not (match := _TIMECODE.fullmatch(text)):
        return None
    hours, minutes, seconds, frames = (int(match[group]) for group in (1, 2, 3, 5))
    minutes += 60 * hours
    frames += (60 * minutes + seconds) * round(frame_rate)
    if match[4] != ":":
        frames -= round(frame_rate) // 15 * (minutes - minutes // 10)
    return frames / frame_rate
