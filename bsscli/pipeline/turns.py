"""Who sounds when, read from finished stems or twins."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import PurePath

import numpy as np

from bsscli.dsp.filters import peak_gain
from bsscli.dsp.stft import Stft, quick_size
from bsscli.dsp.views import Picked, block_length
from bsscli.methods.activity import FRAME_SECONDS, find_activity
from bsscli.pipeline.render.twins import TrackOutcome
from bsscli.recording import Recording, read_padded

HERTZ = (90, 7000)  # above rumble and the lowest hum
SILENCE = -400  # dB


@dataclass(frozen=True, order=True)
class Turn:
    """A time during which one source sounds. Those of different sources may overlap.

    Attributes:
        start: In seconds, on the clock of that source's stem or track.
        end: Likewise.
        speaker: The stem's or track's name.
    """

    start: float
    end: float
    speaker: str


@dataclass(frozen=True)
class Lane:
    speaker: str
    number: int  # of its stem, or of its track in the take, from 1
    turns: list[tuple[float, float]]


def in_order(lanes: Sequence[Lane]) -> list[Turn]:
    return sorted(Turn(*turn, lane.speaker) for lane in lanes for turn in lane.turns)


def lanes_of_stems(stems: Sequence[Recording]) -> list[Lane]:
    """Each has one channel."""
    levels = [_decibels(stem) for stem in stems]
    heard = np.max(levels, axis=0)
    return [
        Lane(f"source_{number}", number, _turns(own, heard, stem))
        for number, (own, stem) in enumerate(zip(levels, stems, strict=True), 1)
    ]


def lanes_of_twins(
    names: Sequence[str],
    cleaned: Sequence[Recording],
    untouched: Sequence[Recording],
    tracks: Sequence[TrackOutcome],
    talkers: Sequence[int],
) -> list[Lane]:
    """`talkers` has one of the tracks for each source."""
    lanes = []
    for index in talkers:
        file, channel = tracks[index].file, tracks[index].channel
        name = PurePath(names[file]).with_suffix("").as_posix()
        if sum(tracks[other].file == file for other in talkers) > 1:
            name += f"_channel_{channel + 1}"
        own, heard = (_decibels(Picked(each[file], [channel])) for each in (cleaned, untouched))
        lanes.append(Lane(name, index + 1, _turns(own, heard, cleaned[file])))
    return lanes


def _turns(own: np.ndarray, heard: np.ndarray, of: Recording) -> list[tuple[float, float]]:
    # A frame is a whole number of samples, and so not exactly as long as intended.
    scale, seconds = _hop(of) / of.sample_rate / FRAME_SECONDS, of.length / of.sample_rate
    return [
        (round(scale * start, 3), min(round(scale * end, 3), int(1000 * seconds) / 1000))
        for start, end in find_activity(own, heard)
    ]


def _hop(recording: Recording) -> int:
    return max(round(FRAME_SECONDS * recording.sample_rate), 8)


def _decibels(recording: Recording) -> np.ndarray:
    hop = _hop(recording)
    stft = Stft(2 * hop, hop, quick_size(2 * hop, at_least=True))
    bins = slice(*(round(hertz * stft.fft_size / recording.sample_rate) for hertz in HERTZ))
    levels, step = [], block_length(1, hop)
    for start in range(0, recording.length, step):
        span = range(start, min(start + step, recording.length))
        samples = read_padded(recording, span.start - hop // 2, span.stop + 2 * hop)
        gain = peak_gain(samples)
        spectra = stft.analyse_inside(samples / gain)[0, : -(-len(span) // hop), bins]
        with np.errstate(divide="ignore"):
            levels.append(10 * np.log10((abs(spectra) ** 2).sum(axis=1)) + 20 * np.log10(gain))
    decibels = np.concatenate(levels)
    return decibels.clip(max(decibels.max(), SILENCE) - 100)
