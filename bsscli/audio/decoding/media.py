"""MP3, M4A, video and the like, through FFmpeg's libraries as PyAV brings them.

All audio streams of a file are decoded, and become its channels side by side.
"""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from itertools import islice
from typing import Any

import av
from av.container import InputContainer

from bsscli.audio.chunks import container_of
from bsscli.audio.decoding.arrangement import FREE_SILENCE, RATES, UNNOTICED, Arrangement
from bsscli.audio.decoding.endings import is_cut_short
from bsscli.audio.decoding.media_stream import StreamDecoder
from bsscli.audio.decoding.outcome import CUT_SHORT, DAMAGED, Decoded, Undecodable, UnknownFormat
from bsscli.audio.encoding import Encoding
from bsscli.audio.metadata.media import picture_start, read_media_metadata
from bsscli.audio.raw import FileView, Readable

# FFmpeg's names for containers that hold their own audio. Playlists are not among them.
_CONTAINERS = (
    *("mov", "matroska", "avi", "asf", "flv", "mpeg", "mpegts", "mxf", "ogg", "caf"),
    *("mp3", "aac", "ac3", "eac3", "amr", "wv", "ape", "tta", "flac"),
)
_OPEN_NOTHING_ELSE = {"format_whitelist": ",".join(_CONTAINERS), "protocol_whitelist": "none"}
# Older PyAV fails on a tag that is not UTF-8, unless it is told to do what 19 always does.
_ANY_TAGS: dict[str, Any] = (
    {"metadata_errors": "surrogateescape"} if int(av.__version__.split(".")[0]) < 19 else {}
)
_MOST_CHANNELS = 128  # in all streams: more than can be separated, and few enough to unpack
_PACKETS_AT_ONCE = 64


def decode_with_ffmpeg(file: Readable) -> Decoded:
    view = FileView(file)
    with _open(view) as media, ExitStack() as on_failure:
        tried = [StreamDecoder(stream) for stream in _usable_streams(file, media)]
        for decoder in tried:
            on_failure.callback(decoder.track.close)
        seconds_reached = _decode_all(media, view, tried)
        if not (decoders := [decoder for decoder in tried if decoder.has_audio]):
            raise UnknownFormat
        for decoder in set(tried) - set(decoders):
            decoder.track.close()

        picture = picture_start(media)
        first_sound = min(decoder.track.timing.start for decoder in decoders)
        offset = 0.0 if picture is None else first_sound - picture
        delay = offset if UNNOTICED < offset <= FREE_SILENCE else 0.0
        samples = Arrangement([decoder.track for decoder in decoders], delay)
        notices = list(_notices(media, decoders, samples.sample_rate))
        if abs(offset) > UNNOTICED:
            side = "after" if offset > 0 else "before"
            remedy = "silence is put first" if delay else "move the results by as much"
            notices.append(f"Its sound starts {abs(offset):.2f} s {side} the picture; {remedy}.")
        fault = DAMAGED if any(decoder.ends_in_damage for decoder in decoders) else None
        if is_cut_short(file, media, seconds_reached):
            fault = CUT_SHORT
        streams = [(decoder.stream, decoder.track.channels) for decoder in decoders]
        metadata = read_media_metadata(media, streams, samples.sample_rate, offset, delay)
        on_failure.pop_all()
        return Decoded(samples, _encoding(media, decoders), fault, metadata, tuple(notices))


def _open(view: FileView) -> InputContainer:
    try:
        with view.lent():
            return av.open(view, "r", container_options=_OPEN_NOTHING_ELSE, **_ANY_TAGS)
    except av.FFmpegError as error:
        raise UnknownFormat from error


def _usable_streams(file: Readable, media: InputContainer) -> list[av.AudioStream]:
    if not media.streams.audio and media.streams.video:
        raise Undecodable("this video has no sound. Give the file that the sound was recorded to.")
    streams = [
        stream
        for stream in media.streams.audio
        if (codec := stream.codec_context) and codec.channels and codec.sample_rate in RATES
        # Plain samples that libsndfile refused have a damaged header, and FFmpeg would guess.
        if not (container_of(file) and codec.name.startswith("pcm_"))
    ]
    if not streams:
        raise UnknownFormat
    if (channels := sum(stream.codec_context.channels for stream in streams)) > _MOST_CHANNELS:
        raise Undecodable(f"it has {channels} channels. Export only those of the microphones.")
    return streams


def _decode_all(media: InputContainer, view: FileView, decoders: Sequence[StreamDecoder]) -> float:
    """Returns the time that the file reaches in any stream, in seconds."""
    by_index = {decoder.stream.index: decoder for decoder in decoders}
    reached = 0.0
    for packet in _packets(media, view):
        if packet.pts is not None and packet.time_base:
            reached = max(reached, (packet.pts + (packet.duration or 0)) * float(packet.time_base))
        if packet.size and (decoder := by_index.get(packet.stream.index)):
            decoder.decode(packet)
    for decoder in decoders:
        decoder.finish()
    return reached


def _packets(media: InputContainer, view: FileView) -> Iterator[av.Packet]:
    """Up to the end, or to damage that FFmpeg cannot get past."""
    demuxed = media.demux()
    while True:
        packets: list[av.Packet] = []
        # PyAV raises IndexError at the end of a file in which a stream turned up late.
        with view.lent(), suppress(av.FFmpegError, IndexError):
            packets.extend(islice(demuxed, _PACKETS_AT_ONCE))
        if not packets:
            return
        yield from packets


def _notices(media: InputContainer, decoders: Sequence[StreamDecoder], rate: int) -> Iterator[str]:
    numbers = {stream.index: number for number, stream in enumerate(media.streams.audio, 1)}
    if len(decoders) > 1:
        counts = " + ".join(str(decoder.track.channels) for decoder in decoders)
        yield f"Its {len(decoders)} audio streams are taken as {counts} channels, in that order."
    for decoder in decoders:
        number = numbers.pop(decoder.stream.index)
        subject = f"Audio stream {number}" if len(media.streams.audio) > 1 else "The audio"
        yield from (f"{subject} {remark}." for remark in decoder.track.remarks(rate))
    for number in numbers.values():
        yield f"Audio stream {number} cannot be decoded, and is left out."


def _encoding(media: InputContainer, decoders: Sequence[StreamDecoder]) -> Encoding:
    depths = {decoder.depth for decoder in decoders}
    depth = depths.pop() if len(depths) == 1 else "float"
    own = media.format.name
    is_kept = (own == "caf" and depth != "float") or (own == "flac" and depth != "32")
    return Encoding(own if is_kept else "wav", depth)
