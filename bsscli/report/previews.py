"""Small copies of audio that a browser cannot play as it is."""

from pathlib import Path

import numpy as np
import soxr

from bsscli.audio.writing import WAV_LIMIT, create_sound_file, failures_explained
from bsscli.recording import Recording, read_blocks

LOWEST_RATE, HIGHEST_RATE = 8000, 192_000
FAINTEST_PEAK = 0.01
_MP3_RATES = (8000, 11_025, 12_000, 16_000, 22_050, 24_000, 32_000, 44_100, 48_000)
_COMPRESSION = 0.7  # of libsndfile's scale, on which this is 112 kbit/s at 48 kHz
_BLOCK_SECONDS = 1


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
    """Mono MP3, which every browser plays. At a constant bit rate they seek in it exactly.

    Raises OSError.
    """
    rate = next((rate for rate in _MP3_RATES if rate >= track.sample_rate), _MP3_RATES[-1])
    resampler = soxr.ResampleStream(track.sample_rate, rate, 1, "float64")
    quality = {"compression_level": _COMPRESSION, "bitrate_mode": "CONSTANT"}
    preview = create_sound_file(path, rate, 1, "MP3", "MPEG_LAYER_III", **quality)
    with failures_explained(path), preview:
        for block in read_blocks(track, _BLOCK_SECONDS * track.sample_rate):
            preview.write(resampler.resample_chunk(np.ascontiguousarray(block)))
        preview.write(resampler.resample_chunk(np.empty((0, 1)), last=True))
    _check_room_is_left(path)


def _check_room_is_left(path: Path) -> None:
    """libsndfile does not report an MP3's last write. If that failed, so will this one."""
    size = path.stat().st_size
    with path.open("ab") as file:
        file.write(bytes(2**16))
        file.flush()
        file.truncate(size)
