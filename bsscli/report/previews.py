"""Small copies of audio that a browser cannot play as it is."""

import os
from pathlib import Path

import numpy as np
import soundfile

from bsscli.audio.writing import WAV_LIMIT, failures_explained
from bsscli.dsp.views import Decimated
from bsscli.recording import Recording, read_blocks

LOWEST_RATE, HIGHEST_RATE, HIGHEST_PREVIEW_RATE = 8000, 192_000, 48_000
FAINTEST_PEAK = 0.01
_BLOCK_LENGTH = 2**15  # libvorbis puts a block on the stack, which a long one overflows


def is_audible(peak: float) -> bool:
    """Whether it plays without clipping, and loudly enough for a volume knob."""
    return FAINTEST_PEAK <= peak <= 1


def plays_as_it_is(stem: Recording, path: Path) -> bool:
    """Browsers know no RF64, and would mix an image's microphones down as surround sound."""
    return (
        stem.channels == 1
        and LOWEST_RATE <= stem.sample_rate <= HIGHEST_RATE
        and path.stat().st_size <= WAV_LIMIT
    )


def write_preview(path: Path, track: Recording) -> None:
    """Mono Ogg Vorbis, at a rate that every browser takes. Raises OSError."""
    repeats = -(-LOWEST_RATE // track.sample_rate)
    slowed = Decimated(track, -(-track.sample_rate // HIGHEST_PREVIEW_RATE))
    rate = slowed.sample_rate * repeats
    with (
        failures_explained(path),
        soundfile.SoundFile(os.fsencode(path), "w", rate, 1, "VORBIS", format="OGG") as preview,
    ):
        for block in read_blocks(slowed, max(_BLOCK_LENGTH // repeats, 1)):
            preview.write(np.repeat(block, repeats, axis=0))
    # libsndfile does not report a write of Ogg that fails.
    with failures_explained(path):
        if soundfile.info(os.fsencode(path)).frames != slowed.length * repeats:
            raise soundfile.SoundFileError("it is incomplete")
