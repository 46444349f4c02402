"""Whether each source has a microphone of its own, as in a podcast or a band.

Between two such microphones, nearly every sound is much louder at one of them, and reaches that
one first. An array lacks the difference in level. A coincident pair, whose capsules differ only
in their aim, lacks the difference in time. Both are taken between the sounds that favour one
microphone and those that favour the other, so gains, polarities and time offsets cancel.
"""

from itertools import combinations

import numpy as np

from bsscli.dsp.filters import peak_gain
from bsscli.dsp.stft import Stft, quick_size

WINDOW_SECONDS = 0.064
HIGHEST_HERTZ = 4000
MOST_MICROPHONES = 6  # that are looked at; the pairs grow with its square
FAVOURED = 6  # dB over the other microphone
CLEAR_PEAK = 0.25  # of at most 1; unrelated sound stays below
LEVEL_GAP = 12  # dB
TIME_GAP = 0.0017  # seconds: there and back between microphones 30 cm apart


def has_own_microphones(samples: np.ndarray, sample_rate: int) -> bool:
    """Whether a (sample, channel) excerpt looks like one microphone for each source."""
    window = quick_size(WINDOW_SECONDS * sample_rate)
    stft, bins = Stft(window, window // 2, window), round(HIGHEST_HERTZ * WINDOW_SECONDS)
    spectra = []
    for channel in samples.T[:MOST_MICROPHONES]:
        spectrum = stft.analyse(channel[:, None] / peak_gain(channel))[0, :, 2:bins].copy()
        spectrum *= 1 / (spectrum.view(np.float32).std() + 1e-20)
        spectra.append(spectrum)
    apart: set[int] = set()
    for m, k in combinations(range(len(spectra)), 2):
        level, time = _gaps(spectra[m], spectra[k], sample_rate / window)
        if level > LEVEL_GAP and time > TIME_GAP:
            apart |= {m, k}
    return len(apart) > len(spectra) / 2


def _gaps(first: np.ndarray, second: np.ndarray, bin_hertz: float) -> tuple[float, float]:
    """In dB and in seconds, between the cells that favour each of two (frame, bin) spectra.

    The time is NaN where either side has no clear delay.
    """
    powers = np.square(abs(first)) + 1e-12, np.square(abs(second)) + 1e-12
    decibels, weights = 10 * np.log10(powers[0] / powers[1]), np.sqrt(powers[0] + powers[1])
    cross = second * first.conj() * (1 / weights)
    lags = np.fft.fftfreq(4 * cross.shape[1], bin_hertz)
    levels, delays = [], []
    for sign in (1, -1):
        on_this_side = weights * (sign * decibels > 0)
        levels.append((on_this_side * decibels).sum() / (on_this_side.sum() + 1e-20))
        total = cross.sum(axis=0, where=sign * decibels > FAVOURED)
        correlation = abs(np.fft.ifft(total / (abs(total) + 1e-20), len(lags), norm="forward"))
        is_clear = correlation.max() > CLEAR_PEAK * len(total)
        delays.append(lags[correlation.argmax()] if is_clear else np.nan)
    return levels[0] - levels[1], delays[0] - delays[1]
