"""From a file's bytes to its samples. The contents choose the library, never the name."""

from collections.abc import Sequence
from contextlib import closing, suppress

from bsscli.audio.chunks import container_of, find_chunk, format_tag
from bsscli.audio.decoding.concatenation import after_id3_tags, find_pieces, is_mpeg_frame
from bsscli.audio.decoding.outcome import DAMAGED, Decoded, UnknownFormat, closed_on_failure
from bsscli.audio.decoding.sndfile import decode_with_sndfile
from bsscli.audio.decoding.working_copy import WorkingCopy
from bsscli.audio.raw import FileView, Readable, read_at, size_of

_MP3_IN_WAV = 0x55  # a WAVE format tag


def decode(file: Readable) -> Decoded:
    """Raises UnknownFormat, Undecodable or OSError. The samples need `file` to stay open."""
    pieces = find_pieces(file)
    return _decode_piece(file) if len(pieces) == 1 else _decode_in_turn(file, pieces)


def _decode_piece(file: Readable) -> Decoded:
    start = after_id3_tags(file)
    untagged = FileView(file, range(start, size_of(file))) if start else file
    if not _is_for_ffmpeg(untagged):
        with suppress(UnknownFormat):
            return decode_with_sndfile(untagged)
    from bsscli.audio.decoding.media import decode_with_ffmpeg  # PyAV is slow to import

    return decode_with_ffmpeg(file)


def _is_for_ffmpeg(file: Readable) -> bool:
    """Whether it is MP3 or Ogg, which libsndfile would open, but may read only a part of."""
    if container := container_of(file):
        layout = find_chunk(file, container, b"fmt ")
        return bool(layout and format_tag(file, container, layout) == _MP3_IN_WAV)
    start = read_at(file, 0, 4)
    return start == b"OggS" or is_mpeg_frame(start)


def _decode_in_turn(file: Readable, pieces: Sequence[range]) -> Decoded:
    """The pieces as one recording, up to any that has another rate or other channels."""
    first = _decode_piece(FileView(file, pieces[0]))
    layout = first.samples.sample_rate, first.samples.channels
    with closing(first.samples):
        whole = WorkingCopy(*layout, is_fine=first.encoding.needs_float64)
        with closed_on_failure(whole):
            fault, notices = _append(first, whole), list(first.notices)
            for piece in pieces[1:]:
                if after_id3_tags(file, piece.start) >= piece.stop:
                    continue  # a tag at the end of the file
                try:
                    decoded = _decode_piece(FileView(file, piece))
                except UnknownFormat:
                    fault = DAMAGED
                    continue
                with closing(decoded.samples) as samples:
                    if (samples.sample_rate, samples.channels) != layout:
                        fault = (
                            f"The file goes on with {samples.channels} channel(s) at "
                            f"{samples.sample_rate} Hz, which cannot be joined to its start"
                        )
                        break
                    fault = _append(decoded, whole) or fault
                    notices += [notice for notice in decoded.notices if notice not in notices]
    return Decoded(whole, first.encoding, first.metadata, fault, tuple(notices))


def _append(piece: Decoded, whole: WorkingCopy) -> str | None:
    """Returns the piece's fault."""
    samples = piece.samples
    for start in range(0, samples.length, whole.block_length):
        stop = min(start + whole.block_length, samples.length)
        whole.append(block := samples.read(start, stop))
        if len(block) < stop - start:
            return DAMAGED
    return piece.fault
