"""WAV, FLAC and the other studio formats, through libsndfile. Most are read where they lie."""

from contextlib import closing

import numpy as np
import soundfile

from bsscli.audio.chunks import container_of
from bsscli.audio.decoding.outcome import (
    CUT_SHORT,
    DAMAGED,
    WRONG_LENGTH,
    Decoded,
    Samples,
    UnknownFormat,
    closed_on_failure,
)
from bsscli.audio.decoding.repair import repair_header, without_flac_length
from bsscli.audio.decoding.working_copy import WorkingCopy
from bsscli.audio.encoding import Encoding
from bsscli.audio.metadata import Metadata
from bsscli.audio.metadata.chunked import read_chunked_metadata
from bsscli.audio.metadata.flac import read_flac_metadata
from bsscli.audio.raw import FileView, Readable

_UNKNOWN_LENGTH = 2**63 - 1
_PLAIN_SUBTYPES = ("PCM_", "FLOAT", "DOUBLE", "ULAW", "ALAW")


def decode_with_sndfile(file: Readable) -> Decoded:
    view, fault = repair_header(file)
    with closed_on_failure(_Decoder(view)) as decoder:
        sound, layout = decoder.sound, (decoder.sample_rate, decoder.channels)
        metadata = Metadata()
        samples: Samples = decoder
        if container := container_of(file):
            metadata = read_chunked_metadata(file, container, *layout)
        if sound.format == "FLAC":
            metadata = read_flac_metadata(file, *layout)
            if not _flac_ends_at(file, decoder.length):
                with closing(decoder), closing(_Decoder(without_flac_length(file))) as unbounded:
                    samples, fault = _unpack(unbounded, decoder.length)
        elif not sound.subtype.startswith(_PLAIN_SUBTYPES):
            with closing(decoder):
                samples, decoding_fault = _unpack(decoder, decoder.length)
            fault = fault or decoding_fault
        elif sound.format == "AU" and "(should be" in sound.extra_info:
            fault = CUT_SHORT
        return Decoded(samples, decoder.encoding, metadata, fault)


class _Sound(soundfile.SoundFile):
    def seekable(self) -> bool:
        """No: soundfile would seek around every read, which some decoders cannot."""
        return False


class _Decoder:
    """`Samples` that libsndfile reads from a view. It seeks only if a read does not follow on."""

    def __init__(self, view: FileView) -> None:
        self._view = view
        try:
            with view.lent():
                self.sound = _Sound(view)
        except soundfile.SoundFileError as error:
            raise UnknownFormat from error
        self.sample_rate: int = self.sound.samplerate
        self.channels: int = self.sound.channels
        self.length: int = self.sound.frames
        self.encoding = Encoding.like(self.sound.format, self.sound.subtype)
        self._position: int | None = 0

    def read(self, start: int, stop: int) -> np.ndarray:
        block = np.empty((stop - start, self.channels))
        return block[: self.read_into(block, start) or 0]

    def read_into(self, block: np.ndarray, start: int) -> int | None:
        """How many samples were read, or None if damage stopped the decoder."""
        is_there, self._position = start == self._position, None
        try:
            with self._view.lent():
                if not is_there:
                    self.sound.seek(start)
                count = len(self.sound.read(out=block))
        except soundfile.SoundFileError:
            return None
        self._position = start + count
        return count

    def close(self) -> None:
        self.sound.close()


def _flac_ends_at(file: Readable, length: int) -> bool:
    """Whether the audio ends where the header says. FLAC seeks exactly, so it can stay packed."""
    if length == _UNKNOWN_LENGTH:
        return False
    with closing(_Decoder(without_flac_length(file))) as decoder:
        return len(decoder.read(length - 1, length + 1)) == 1


def _unpack(decoder: _Decoder, stated_length: int) -> tuple[WorkingCopy, str | None]:
    """All that can be decoded, and what is wrong with the file, if anything."""
    is_fine = decoder.encoding.needs_float64
    copy = WorkingCopy(decoder.sample_rate, decoder.channels, is_fine=is_fine)
    with closed_on_failure(copy):
        while True:
            block = np.full((copy.block_length, copy.channels), np.nan)
            count = decoder.read_into(block, copy.length)
            # A decoder that fails does not say how far it came, but it has overwritten the NaNs.
            copy.append(block[~np.isnan(block[:, -1])] if count is None else block[:count])
            if not count:
                break
    if stated_length == copy.length or (stated_length == _UNKNOWN_LENGTH and count is not None):
        return copy, None
    return copy, WRONG_LENGTH if copy.length > stated_length else DAMAGED
