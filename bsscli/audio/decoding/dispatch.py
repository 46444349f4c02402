"""Which library decodes a file, or each piece of it. The contents choose, never the name."""

from collections.abc import Sequence
from contextlib import ExitStack, closing, suppress

from bsscli.audio.chunks import container_of, find_chunk, format_tag
from bsscli.audio.decoding import mp3, ogg
from bsscli.audio.decoding.arrangement import Arrangement, Track
from bsscli.audio.decoding.concatenation import find_pieces
from bsscli.audio.decoding.outcome import (
    DAMAGED,
    Decoded,
    Samples,
    UnknownFormat,
    closed_on_failure,
)
from bsscli.audio.decoding.sndfile import decode_with_sndfile
from bsscli.audio.decoding.working_copy import block_length
from bsscli.audio.metadata import Metadata, flac
from bsscli.audio.metadata.chunked import read_chunked_metadata
from bsscli.audio.raw import FileView, Readable, read_at, size_of

_MP3_IN_WAV = 0x55  # a WAVE format tag


def decode(file: Readable) -> Decoded:
    """Raises UnknownFormat, Undecodable or OSError. The samples need `file` to stay open."""
    pieces = find_pieces(file)
    return _decode_piece(file) if len(pieces) == 1 else _decode_in_turn(file, pieces)


def _decode_piece(file: Readable) -> Decoded:
    start = mp3.after_tags(file)
    untagged = FileView(file, range(start, size_of(file))) if start else file
    decoded = _decode_samples(file, untagged)
    # These we read ourselves, whichever library decoded the samples.
    layout = decoded.samples.sample_rate, decoded.samples.channels
    with closed_on_failure(decoded.samples):
        if container := container_of(untagged):
            return decoded._replace(metadata=read_chunked_metadata(untagged, container, *layout))
        if read_at(untagged, 0, 4) == flac.MAGIC:
            return decoded._replace(metadata=flac.read_flac_metadata(untagged, *layout))
    return decoded


def _decode_samples(file: Readable, untagged: Readable) -> Decoded:
    if not (wrapped := _mp3_in_wav(untagged)) and not _is_for_ffmpeg(untagged):
        with suppress(UnknownFormat):
            return decode_with_sndfile(untagged)
    from bsscli.audio.decoding.media import decode_with_ffmpeg  # PyAV is slow to import

    return decode_with_ffmpeg(mp3.with_tidy_tags(wrapped or file))


def _is_for_ffmpeg(file: Readable) -> bool:
    """Whether libsndfile would open it, but might give only a part of the sound."""
    if (start := read_at(file, 0, 4)) == ogg.MAGIC:
        return ogg.last_opening_page(file) > 0 or ogg.is_opus_without_rate(file)
    return mp3.is_frame(start)


def _mp3_in_wav(file: Readable) -> FileView | None:
    """The MP3 alone. FFmpeg is shown no WAV, since it allocates whatever size a chunk claims."""
    if not (container := container_of(file)):
        return None
    layout, samples = (find_chunk(file, container, name) for name in (b"fmt ", b"data"))
    if not layout or not samples or format_tag(file, container, layout) != _MP3_IN_WAV:
        return None
    stop = min(samples.stop, size_of(file)) if samples.size else size_of(file)
    return FileView(file, range(samples.start, stop))


def _decode_in_turn(file: Readable, pieces: Sequence[range]) -> Decoded:
    """The pieces as one recording. One that is only a tag is passed over."""
    first = track = fault = None
    notices: list[str] = []
    with ExitStack() as on_failure:
        for part in (part for part in pieces if mp3.after_tags(file, part.start) < part.stop):
            try:
                piece = _decode_piece(FileView(file, part))
            except UnknownFormat:
                fault = DAMAGED
                continue
            with closing(piece.samples) as samples:
                if track is None:
                    first, track = piece, Track(is_fine=piece.encoding.needs_float64)
                    on_failure.callback(track.close)
                fault = _append(samples, track) or piece.fault or fault
                notices += piece.notices
        if first is None or track is None or not track.seconds:
            raise UnknownFormat
        whole = Arrangement([track])
        on_failure.pop_all()
    notices += [f"The audio {remark}." for remark in track.remarks(whole.sample_rate)]
    metadata = first.metadata
    if (whole.sample_rate, whole.channels) != (first.samples.sample_rate, first.samples.channels):
        metadata = Metadata(metadata.start_time, tags=metadata.tags)  # the rest no longer fits
    return Decoded(whole, first.encoding, fault, metadata, tuple(dict.fromkeys(notices)))


def _append(samples: Samples, track: Track) -> str | None:
    """Returns a fault if the samples break off."""
    step = block_length(samples.channels)
    for start in range(0, samples.length, step):
        stop = min(start + step, samples.length)
        if len(block := samples.read(start, stop)):
            track.append(block, samples.sample_rate)
        if len(block) < stop - start:
            return DAMAGED
    return None
