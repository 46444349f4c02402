"""WAV and its relatives, FLAC and Ogg, through libsndfile. Most are read where they lie."""

from contextlib import closing

import numpy as np
import soundfile

from bsscli.audio.decoding import ogg
from bsscli.audio.decoding.outcome import (
    CUT_SHORT,
    DAMAGED,
    WRONG_LENGTH,
    Decoded,
    UnknownFormat,
    closed_on_failure,
)
from bsscli.audio.decoding.repair import repair_header, without_flac_length
from bsscli.audio.decoding.working_copy import WorkingCopy, block_length
from bsscli.audio.encoding import Encoding
from bsscli.audio.metadata import COMMON_TAGS, Metadata, mask_of
from bsscli.audio.raw import FileView, Readable

_UNKNOWN_LENGTH = 2**63 - 1
# These are read at once as they lie. Others libsndfile converts, a few kilobytes at a time.
_AS_STORED: dict[str, tuple[type, float]] = {
    "PCM_16": (np.int16, 2.0**-15),
    "FLOAT": (np.float32, 1),
}
_TURNED_AT_ONCE = 2**16  # values
_PLAIN_SUBTYPES = ("PCM_", "FLOAT", "DOUBLE", "ULAW", "ALAW")


def decode_with_sndfile(file: Readable) -> Decoded:
    view, fault = repair_header(file)
    with closed_on_failure(_Decoder(view)) as decoder:
        sound = decoder.sound
        if sound.format == "FLAC":
            return _decode_flac(file, decoder)
        if sound.format == "OGG":
            return _decode_ogg(file, decoder)
        if sound.subtype.startswith(_PLAIN_SUBTYPES):
            is_short_au = sound.format == "AU" and "(should be" in sound.extra_info
            return Decoded(decoder, decoder.encoding, CUT_SHORT if is_short_au else fault)
        copy, decoding_fault = _unpack(decoder, decoder.length)
        return Decoded(copy, decoder.encoding, fault or decoding_fault)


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
        dtype, scale = _AS_STORED.get(self.sound.subtype, (float, 1.0))
        block: np.ndarray = np.empty((stop - start, self.channels), dtype)
        block = block[: self.read_into(block, start) or 0]
        # Channel after channel in memory, as all later steps want it. Turned within the cache.
        samples, step = np.empty(block.shape, order="F"), max(_TURNED_AT_ONCE // self.channels, 1)
        for part in (slice(first, first + step) for first in range(0, len(block), step)):
            samples[part] = block[part] if scale == 1 else block[part] * np.float32(scale)
        return samples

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


def _decode_flac(file: Readable, decoder: _Decoder) -> Decoded:
    """FLAC seeks exactly, so it can stay packed if the audio ends where the header says."""
    length = decoder.length
    if length != _UNKNOWN_LENGTH:
        with closing(_Decoder(without_flac_length(file))) as unbounded:
            if len(unbounded.read(length - 1, length + 1)) == 1:
                return Decoded(decoder, decoder.encoding)
    decoder.close()
    copy, fault = _unpack(_Decoder(without_flac_length(file)), length)
    return Decoded(copy, decoder.encoding, fault)


def _decode_ogg(file: Readable, decoder: _Decoder) -> Decoded:
    """Vorbis or Opus. FFmpeg would give short Vorbis files a wrong length, and all Opus 48 kHz."""
    tags = {name.upper(): text for name, text in decoder.sound.copy_metadata().items()}
    speakers = ogg.speakers_in(file, decoder.channels)
    metadata = Metadata(
        channel_mask=mask_of(speakers) or None,
        tags=tuple((name, tags[name]) for name in COMMON_TAGS if name in tags),
    )
    wav_order = [speakers.index(name) for name in metadata.speakers]
    copy, fault = _unpack(decoder, decoder.length, wav_order or slice(None))
    if fault:  # damaged within, where FFmpeg keeps what follows in its place
        copy.close()
        raise UnknownFormat
    return Decoded(copy, decoder.encoding, None if ogg.is_whole(file) else CUT_SHORT, metadata)


def _unpack(
    decoder: _Decoder, stated_length: int, order: list[int] | slice = slice(None)
) -> tuple[WorkingCopy, str | None]:
    """All that can be decoded, and what is wrong with the file, if anything. Closes the decoder."""
    is_fine = decoder.encoding.needs_float64
    copy = WorkingCopy(decoder.sample_rate, decoder.channels, is_fine=is_fine)
    with closing(decoder), closed_on_failure(copy):
        while True:
            block = np.full((block_length(copy.channels), copy.channels), np.nan)
            count = decoder.read_into(block, copy.length)
            # A decoder that fails does not say how far it came, but it has overwritten the NaNs.
            block = block[~np.isnan(block[:, -1])] if count is None else block[:count]
            copy.append(block[:, order])
            if not count:
                break
        copy.finish(copy.sample_rate)
    if stated_length == copy.length or (stated_length == _UNKNOWN_LENGTH and count is not None):
        return copy, None
    return copy, WRONG_LENGTH if copy.length > stated_length else DAMAGED
