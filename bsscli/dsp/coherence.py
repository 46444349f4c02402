"""Which channels hear the same sound, and which microphones stand close together.

Both are read from phases alone, so neither a channel's gain nor one loud moment has any say.
"""

import numpy as np

from bsscli.dsp.covariance import spatial_covariance
from bsscli.dsp.stft import Stft

WINDOW_SECONDS = 0.128  # longer than sound takes to cross a room
CORRELATION_SECONDS = 0.5  # longer than most of a room's reverberation
BAND = (60, 4000)  # Hz
FEWEST_FRAMES = 16  # in which both channels sound; with fewer they get the benefit of the doubt
SHIFTS = (0.23, 0.41, 0.57)  # of the length: how far a channel is moved to see what chance gives
MOST_PER_BIN = 6  # times chance, so that the few bins of a mains hum prove nothing
EVIDENCE = 5  # standard deviations above chance

BASS = (100, 350)  # Hz
CLOSE = 0.75  # agreement in the bass of microphones about 20 cm apart


def find_groups(samples: np.ndarray, sample_rate: int) -> list[list[int]]:
    """The channels in groups that share sound, directly or through others. Largest first."""
    groups = np.arange(samples.shape[1])
    for links in _share_sound(samples, sample_rate):
        groups[np.isin(groups, groups[links])] = groups[links].min()
    members = [np.flatnonzero(groups == group).tolist() for group in np.unique(groups)]
    return sorted(members, key=len, reverse=True)


def find_close(samples: np.ndarray, sample_rate: int) -> np.ndarray:
    """(channel, channel): pairs so close that all bass reaches them in step, in either polarity."""
    phasors = phasors_in(BASS, samples, sample_rate)
    agreement = abs(spatial_covariance(phasors).sum(axis=2))
    is_close = agreement > CLOSE * spatial_covariance(abs(phasors)).real.sum(axis=2)
    return is_close & ~np.eye(len(phasors), dtype=bool)


def correlations(samples: np.ndarray, sample_rate: int) -> tuple[np.ndarray, np.ndarray]:
    """Lags in seconds, and (m, k, lag): a peak, of at most 1, for each sound that m hears later.

    It is the envelope of the smoothed coherence transform (Carter, Nuttall and Cable 1973).
    """
    stft = Stft.of_about(min(CORRELATION_SECONDS * sample_rate, len(samples) / 4))
    bins = min(BAND[1] * stft.window // sample_rate + 2, stft.bins)
    cross = spatial_covariance(stft.analyse(samples)[..., :bins])
    size = np.sqrt(cross.diagonal().real.T + 1e-9)
    heights = [2 * abs(np.fft.ifft(row, 2 * bins)) for row in cross / (size * size[:, None])]
    return np.fft.fftfreq(2 * bins, sample_rate / stft.window), np.array(heights)


def gcc_phat(cross: np.ndarray, bin_hertz: float) -> tuple[np.ndarray, np.ndarray]:
    """Of cross-spectra (..., bin): the delay in seconds that fits best, and how well, up to 1."""
    bins = cross.shape[-1]
    heights = abs(np.fft.ifft(unit_phasors(cross), 4 * bins, norm="forward")) / bins
    return np.fft.fftfreq(4 * bins, bin_hertz)[heights.argmax(axis=-1)], heights.max(axis=-1)


def phasors_in(band: tuple[float, float], samples: np.ndarray, sample_rate: int) -> np.ndarray:
    """The spectra in a band at unit length, or 0 in digital silence: (channel, frame, bin)."""
    stft = Stft.lasting(WINDOW_SECONDS, sample_rate, overlap=1)
    low, high = (round(hertz * stft.window / sample_rate) for hertz in band)
    return unit_phasors(stft.analyse_inside(samples)[:, :, low:high])


def unit_phasors(values: np.ndarray) -> np.ndarray:
    return values * (1 / np.maximum(abs(values), 1e-30))


def _share_sound(samples: np.ndarray, sample_rate: int) -> np.ndarray:
    """(channel, channel): whether the phase between the two is steadier than chance makes it.

    Held notes and loops are steady against anything, so chance is measured, not assumed.
    """
    phasors = phasors_in(BAND, samples, sample_rate).transpose(2, 0, 1).copy()
    bins, channels, frames = phasors.shape
    sounding = np.asarray(phasors.any(axis=0), np.float32)  # (channel, frame)

    def steadiness(shift: int) -> np.ndarray:
        sums = phasors @ np.roll(phasors, shift, axis=2).conj().swapaxes(1, 2)
        counts = sounding @ np.roll(sounding, shift, axis=1).T
        return np.minimum(abs(sums) ** 2 / np.maximum(counts, 1), MOST_PER_BIN).sum(axis=0)

    chance = np.median([steadiness(round(shift * frames)) for shift in SHIFTS], axis=0)
    is_steady = steadiness(0) > (chance + chance.T) / 2 + EVIDENCE * np.sqrt(2 * bins)
    return is_steady | (sounding @ sounding.T < FEWEST_FRAMES) | np.eye(channels, dtype=bool)
