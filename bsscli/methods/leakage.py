"""The post-filter for stems: what still leaks between them is handed back, so their sum stays.

Let `P` be a stem's power in a cell, and `S` that power smeared in time as a room smears it. Stem j
leaks `L[i, j] S[j]` into stem i. For each band, `L` is a low quantile of `P[i] / S[j]`: what stem i
holds when it has the least of its own. A source that never pauses would pass for a leak. But two
stems leak about as much either way, so the lesser figure serves for both. A Wiener gain takes the
leaks out of each stem, and each leak goes to the stem that it came from.
"""

import numpy as np

from bsscli.dsp.stft import Stft
from bsscli.kernels.filtering import filter_spectra
from bsscli.kernels.smoothing import smooth_bins
from bsscli.kernels.threads import parallel_map

WINDOW_SECONDS, OVERLAP = 0.064, 3
DECAY, RISE = 0.85, 0.75  # of `S` from frame to frame, after a sound and before it
QUANTILE = 0.04  # among the louder half of the leaking stem's frames
LEAK_OVER_QUANTILE = 30.0  # at a strength of 1
BAND_BINS = 3  # that share `L`
LOWEST_GAIN = 0.05
SILENCE = 1e-6  # of the mean power; such frames say nothing
TINY = np.float32(1e-12)


def return_leaks(stems: np.ndarray, sources: int, strength: float, sample_rate: int) -> np.ndarray:
    """What to take from each of (sample, stem). It adds up to nothing over the sources.

    The first `sources` stems are judged. Any more are the same sources at other microphones.
    """
    stft = Stft.of_about(WINDOW_SECONDS * sample_rate, OVERLAP)
    spectra = stft.analyse(stems[:, :sources])
    power = spectra.real**2 + spectra.imag**2 + TINY
    smeared = smooth_bins(_smeared(power), 1)
    leaks = strength * LEAK_OVER_QUANTILE * _leaks(power, smeared)
    leaked = np.einsum("ijf,jtf->itf", leaks, smeared) + TINY
    lost = np.minimum(leaked / (power + leaked), 1 - LOWEST_GAIN)
    removed = np.empty(stems.shape, np.float32, order="F")
    for first in range(0, stems.shape[1], sources):
        group = np.s_[:, first : first + sources]
        taken = lost * (stft.analyse(stems[group]) if first else spectra)
        taken -= smeared * filter_spectra(leaks.swapaxes(0, 1), taken * (1 / leaked))
        removed[group] = stft.synthesise(taken, len(stems))
        removed[group] -= removed[group].mean(axis=1, keepdims=True)  # rounding
    return removed


def _smeared(power: np.ndarray) -> np.ndarray:
    after, before = power.copy(), power.copy()
    for frame in range(1, power.shape[1]):
        after[:, frame] += DECAY * after[:, frame - 1]
        before[:, -1 - frame] += RISE * before[:, -frame]
    return np.asarray(after + before - power)


def _leaks(power: np.ndarray, smeared: np.ndarray) -> np.ndarray:
    """`L`: (stem, source, bin)."""
    level = power.sum(axis=(0, 2))
    if not (is_live := level >= SILENCE * level.mean()).all():
        power, smeared = power[:, is_live], smeared[:, is_live]
    sources, frames, bins = power.shape
    firsts, pairs = np.arange(0, bins, BAND_BINS), np.arange(0, frames, 2)
    own, other = (
        np.add.reduceat(np.add.reduceat(x, pairs, axis=1), firsts, axis=2).swapaxes(1, 2)
        for x in (power, smeared)
    )

    def from_source(j: int) -> np.ndarray:
        is_loud = other[j] >= np.median(other[j], axis=1, keepdims=True)
        ratios = np.sort(np.where(is_loud, own / other[j], np.inf))
        return ratios[..., int(QUANTILE * len(pairs) / 2)].clip(1e-9, 1e3)

    leaks = np.stack(parallel_map(from_source, range(sources)), axis=1)
    leaks = np.minimum(leaks, leaks.swapaxes(0, 1)) * ~np.eye(sources, dtype=bool)[..., None]
    return np.asarray(leaks.repeat(BAND_BINS, axis=2)[..., :bins])
