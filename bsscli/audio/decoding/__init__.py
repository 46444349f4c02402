"""From a file's bytes to its samples. The contents choose the library, never the name."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, suppress

from bsscli.audio.chunks import WAV, container_of, find_chunk, format_tag
from bsscli.audio.decoding import mp3, ogg
from bsscli.audio.decoding.concatenation import find_pieces
from bsscli.audio.decoding.outcome import DAMAGED, Decoded, Samples, UnknownFormat
from bsscli.audio.decoding.sndfile import decode_with_sndfile
from bsscli.audio.decoding.working_copy import WorkingCopy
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
    if wrapped := _mp3_in_wav(untagged):
        decoded = _decode_with_ffmpeg(wrapped)
        layout = decoded.samples.sample_rate, decoded.samples.channels
        return decoded._replace(metadata=read_chunked_metadata(untagged, WAV, *layout))
    if not _is_for_ffmpeg(untagged):
        with suppress(UnknownFormat):
            return decode_with_sndfile(untagged)
    return _decode_with_ffmpeg(file)


def _decode_with_ffmpeg(file: Readable) -> Decoded:
    from bsscli.audio.decoding.media import decode_with_ffmpeg  # PyAV is slow to import

    return decode_with_ffmpeg(mp3.with_tidy_tags(file))


def _is_for_ffmpeg(file: Readable) -> bool:
    """Whether libsndfile would open it, but might read only a part: MP3, and several streams."""
    start = read_at(file, 0, 4)
    return ogg.last_opening_page(file) > 0 if start == ogg.MAGIC else mp3.is_frame(start)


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
    """The pieces as one recording, up to any that has another rate or other channels."""
    first = whole = fault = None
    notices: dict[str, None] = {}  # each once, in order
    with ExitStack() as on_failure:
        for piece in _decoded_pieces(file, pieces):
            if not piece:
                fault = DAMAGED
                continue
            with closing(piece.samples) as samples:
                layout = samples.sample_rate, samples.channels
                if whole is None:
                    first, whole = piece, WorkingCopy(*layout, is_fine=piece.encoding.needs_float64)
                    on_failure.callback(whole.close)
                if layout != (whole.sample_rate, whole.channels):
                    fault = (
                        f"The file goes on with {samples.channels} channel(s) at "
                        f"{samples.sample_rate} Hz, which cannot be joined to its start"
                    )
                    break
                fault = _append(samples, whole) or piece.fault or fault
                notices |= dict.fromkeys(piece.notices)
        if first is None or whole is None:
            raise UnknownFormat
        on_failure.pop_all()
    return Decoded(whole, first.encoding, first.metadata, fault, tuple(notices))


def _decoded_pieces(file: Readable, pieces: Sequence[range]) -> Iterator[Decoded | None]:
    """None for a piece that cannot be decoded. One that is only a tag is passed over."""
    for piece in pieces:
        if mp3.after_tags(file, piece.start) < piece.stop:
            try:
                yield _decode_piece(FileView(file, piece))
            except UnknownFormat:
                yield None


def _append(samples: Samples, whole: WorkingCopy) -> str | None:
    """Returns a fault if the samples break off."""
    for start in range(0, samples.length, whole.block_length):
        stop = min(start + whole.block_length, samples.length)
        whole.append(block := samples.read(start, stop))
        if len(block) < stop - start:
            return DAMAGED
    return None
