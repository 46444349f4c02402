"""Small copies of audio that a browser cannot play as it is."""

from pathlib import Path

import av
import numpy as np

from bsscli.audio.writing import WAV_LIMIT
from bsscli.recording import Recording, read_blocks

LOWEST_RATE, HIGHEST_RATE = 8000, 192_000
FAINTEST_PEAK = 0.01
_MP3_RATES = (32_000, 44_100, 48_000)  # lower ones are later additions, which a player may lack
_BIT_RATE = 112_000
_QUICK_ENCODING = {"compression_level": "7"}  # on LAME's scale from 0, the slowest, to 9
_BLOCK_LENGTH = 2**15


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
    with av.open(f"file:{path}", "w", "mp3") as preview:  # a colon in the path names no protocol
        stream = preview.add_stream("libmp3lame", rate, _QUICK_ENCODING)
        assert isinstance(stream, av.AudioStream)
        stream.codec_context.layout, stream.codec_context.bit_rate = "mono", _BIT_RATE
        for number, block in enumerate(read_blocks(track, _BLOCK_LENGTH)):
            frame = av.AudioFrame.from_ndarray(block.T.astype(np.float32, "C"), "fltp", "mono")
            frame.sample_rate, frame.pts = track.sample_rate, number * _BLOCK_LENGTH
            preview.mux(stream.encode(frame))
        preview.mux(stream.encode(None))
