"""MP3, M4A, video and the like, through FFmpeg's libraries as PyAV brings them.

All audio streams of a file are decoded, and become its channels side by side.
"""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from itertools import islice
from typing import Any

import av
import numpy as np
from av.container import InputContainer

from bsscli.audio.chunks import container_of
from bsscli.audio.decoding import mp3, ogg
from bsscli.audio.decoding.media_stream import StreamDecoder
from bsscli.audio.decoding.outcome import (
    CUT_SHORT,
    DAMAGED,
    Decoded,
    Undecodable,
    UnknownFormat,
    closed_on_failure,
)
from bsscli.audio.decoding.working_copy import WorkingCopy
from bsscli.audio.encoding import Encoding
from bsscli.audio.metadata.chunked import read_chunked_metadata
from bsscli.audio.metadata.media import read_media_metadata
from bsscli.audio.raw import FileView, Readable
from bsscli.recording import read_padded

# FFmpeg's names for containers that hold their own audio. Playlists are not among them.
_CONTAINERS = (
    *("mov", "matroska", "avi", "asf", "flv", "mpeg", "mpegts", "mxf", "ogg", "caf"),
    *("mp3", "aac", "ac3", "eac3", "amr", "wv", "ape", "tta"),
)
_OPEN_NOTHING_ELSE = {"format_whitelist": ",".join(_CONTAINERS), "protocol_whitelist": "none"}
# Older PyAV fails on a tag that is not UTF-8, unless it is told to do what 19 always does.
_ANY_TAGS: dict[str, Any] = (
    {"metadata_errors": "surrogateescape"} if int(av.__version__.split(".")[0]) < 19 else {}
)
_MOST_CHANNELS = 128  # in all streams: more than can be separated, and few enough to unpack
_RATES = range(1000, 1_000_000)  # any other is damage, and resampling it could fill the disk
_PACKETS_AT_ONCE = 64
_MOST_SHORTFALL = 0.5  # seconds by which a whole file may fall short of its stated duration


def decode_with_ffmpeg(file: Readable) -> Decoded:
    view = FileView(file)
    with _open(view) as media, ExitStack() as resources:
        streams = _usable_streams(file, media)
        rate = max(stream.sample_rate for stream in streams)
        decoders = [resources.enter_context(closing(StreamDecoder(s, rate))) for s in streams]
        seconds_reached = _decode_all(media, view, decoders)
        if not (decoders := [decoder for decoder in decoders if decoder.has_audio]):
            raise UnknownFormat

        fault = DAMAGED if any(decoder.ends_in_damage for decoder in decoders) else None
        if _is_cut_short(file, media, seconds_reached):
            fault = CUT_SHORT
        notices = tuple(_notices(media, decoders))
        encoding = _encoding(media, decoders)
        if container := container_of(file):
            metadata = read_chunked_metadata(file, container, rate, decoders[0].channels)
        else:
            metadata = read_media_metadata(
                media,
                [(decoder.stream, decoder.channels) for decoder in decoders],
                min(decoder.start_time for decoder in decoders),
                rate,
            )
        samples = decoders[0].hand_over() if len(decoders) == 1 else _abreast(decoders, encoding)
        return Decoded(samples, encoding, metadata, fault, notices)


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
        if stream.codec_context and stream.channels and stream.sample_rate in _RATES
        # Plain samples that libsndfile refused have a damaged header, and FFmpeg would guess.
        if not (container_of(file) and stream.codec_context.name.startswith("pcm_"))
    ]
    if not streams:
        raise UnknownFormat
    if (channels := sum(stream.channels for stream in streams)) > _MOST_CHANNELS:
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


def _is_cut_short(file: Readable, media: InputContainer, seconds_reached: float) -> bool:
    """For the other containers FFmpeg only guesses the duration, so it proves nothing."""
    match media.format.name.partition(",")[0]:
        case "ogg":
            return not ogg.is_whole(file)
        case "mp3":
            is_stated = mp3.states_length(file)
        case "matroska":  # whose streams have a duration only if it was guessed
            is_stated = all(stream.duration is None for stream in media.streams.audio)
        case name:
            is_stated = name in ("mov", "caf", "wv", "ape", "tta")
    return is_stated and seconds_reached < (media.duration or 0) / av.time_base - _MOST_SHORTFALL


def _notices(media: InputContainer, decoders: Sequence[StreamDecoder]) -> Iterator[str]:
    numbers = {stream.index: number for number, stream in enumerate(media.streams.audio, 1)}
    if len(decoders) > 1:
        counts = " + ".join(str(decoder.channels) for decoder in decoders)
        yield f"Its {len(decoders)} audio streams are taken as {counts} channels, in that order."
    for decoder in decoders:
        number = numbers.pop(decoder.stream.index)
        subject = f"Audio stream {number}" if len(media.streams.audio) > 1 else "The audio"
        yield from (f"{subject} {remark}." for remark in decoder.remarks())
    for number in numbers.values():
        yield f"Audio stream {number} cannot be decoded, and is left out."


def _encoding(media: InputContainer, decoders: Sequence[StreamDecoder]) -> Encoding:
    depths = {decoder.depth for decoder in decoders}
    depth = depths.pop() if len(depths) == 1 else "float"
    return Encoding("caf" if media.format.name == "caf" and depth != "float" else "wav", depth)


def _abreast(decoders: Sequence[StreamDecoder], encoding: Encoding) -> WorkingCopy:
    """The streams side by side, each from its own start, with silence where it has no sound."""
    copies = [decoder.copy for decoder in decoders]
    rate, longest = copies[0].sample_rate, max(copy.length for copy in copies)
    earliest = min(decoder.start_time for decoder in decoders)
    # Damage can make a start absurdly late.
    leads = [min(round((decoder.start_time - earliest) * rate), longest) for decoder in decoders]
    length = max(lead + copy.length for lead, copy in zip(leads, copies, strict=True))
    channels = sum(copy.channels for copy in copies)
    with closed_on_failure(WorkingCopy(rate, channels, is_fine=encoding.needs_float64)) as whole:
        for start in range(0, length, whole.block_length):
            stop = min(start + whole.block_length, length)
            blocks = [
                read_padded(copy, start - lead, stop - lead)
                for lead, copy in zip(leads, copies, strict=True)
            ]
            whole.append(np.hstack(blocks))
    return whole
