"""Spectrograms of a fixed size, however long the recording, and the marks on their axes."""

from collections.abc import Sequence
from io import BytesIO
from math import ceil

import numpy as np
from matplotlib import colormaps
from matplotlib.image import imsave
from numpy.typing import ArrayLike

from bsscli.dsp.stft import Stft
from bsscli.dsp.views import block_length
from bsscli.recording import Recording, read_padded

COLUMNS, ROWS = 1200, 200
FRAME_SECONDS = 0.05
RANGE_DB = 70
COLOURS = colormaps["magma"]
_LOWEST_HZ = 40  # a DC offset or a rumble that nobody hears must not set the colour scale
_MEL_CORNER = 700  # Hz: the axis is linear below this and logarithmic above
_MOST_TIME_STEPS = 8
_TIME_STEPS = (0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600)  # seconds
_FREQUENCIES = (100, 300, 1000, 2000, 4000, 8000, 16_000, 32_000, 64_000)
_LEAST_HEIGHT_APART = 0.13


def spectrogram(track: Recording) -> np.ndarray:
    """Mean power as (row, column), the lowest frequency first. `track` is mono, peaking near 1."""
    frame = Stft.lasting(FRAME_SECONDS, track.sample_rate).window
    frames_per_column = -(-track.length // (COLUMNS * frame))
    hop = -(-track.length // (COLUMNS * frames_per_column))
    frames = -(-track.length // hop)
    column_of = np.arange(frames) // frames_per_column
    power = np.zeros((column_of[-1] + 1, frame // 2 + 1))
    step = block_length(frame)
    for first in range(0, frames, step):
        columns = column_of[first : first + step]
        start = first * hop + (hop - frame) // 2
        samples = read_padded(track, start, start + (len(columns) - 1) * hop + frame)
        np.add.at(power, columns, abs(Stft(frame, hop, frame).analyse_inside(samples)[0]) ** 2)
    return _mel_rows(power.T / np.bincount(column_of), track.sample_rate)


def height_of(hertz: ArrayLike, sample_rate: int) -> np.ndarray:
    """Where a frequency lies, from 0 at the bottom to 1 at the top."""
    top = sample_rate / 2 + _MEL_CORNER
    bottom = min(_LOWEST_HZ, sample_rate / 4) + _MEL_CORNER
    return np.log(np.add(hertz, _MEL_CORNER) / bottom) / np.log(top / bottom)


def _mel_rows(power: np.ndarray, sample_rate: int) -> np.ndarray:
    """The mean of each row's bins; a row that is narrower than a bin takes the nearest."""
    bins = np.arange(len(power))
    heights = height_of(np.linspace(0, sample_rate / 2, len(bins)), sample_rate)
    starts = np.interp(np.arange(ROWS) / ROWS, heights, bins).round().astype(int)
    widths = np.diff(starts, append=len(bins)).clip(min=1)
    return np.add.reduceat(power, starts) / widths[:, None]


def on_one_scale(spectrograms: Sequence[np.ndarray]) -> np.ndarray:
    """(track, row, column) in dB, from -RANGE_DB to 0 at the loudest point of all."""
    power = np.stack(spectrograms)
    return 10 * np.log10(np.maximum(power / (power.max() or 1), 10 ** (-RANGE_DB / 10)))


def as_jpeg(levels: np.ndarray) -> bytes:
    """A pixel for each level of (row, column)."""
    file = BytesIO()
    imsave(file, levels, -RANGE_DB, 0, COLOURS, "jpeg", "lower", pil_kwargs={"quality": 85})
    return file.getvalue()


def time_marks(seconds: float) -> dict[str, float]:
    """Each mark's label, and its place from 0 to 1."""
    least = seconds / _MOST_TIME_STEPS
    step = next((step for step in _TIME_STEPS if step >= least), 3600 * ceil(least / 3600))
    return {duration(n * step): n * step / seconds for n in range(ceil(0.95 * seconds / step))}


def frequency_marks(sample_rate: int) -> dict[str, float]:
    marks, below = {}, -_LEAST_HEIGHT_APART / 2
    for hertz in _FREQUENCIES:
        height = float(height_of(hertz, sample_rate))
        if below + _LEAST_HEIGHT_APART <= height <= 0.95:
            marks[f"{hertz} Hz" if hertz < 1000 else f"{hertz // 1000} kHz"] = below = height
    return marks


def duration(seconds: float) -> str:
    """Such as 2.5 s, 1:30 or 1:02:00."""
    if seconds < 60:
        return f"{seconds:.3g} s"
    minutes, rest = divmod(round(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    return f"{hours}:{minutes:02}:{rest:02}" if hours else f"{minutes}:{rest:02}"
