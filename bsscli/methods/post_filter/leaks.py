"""The post-filter of stems: what still leaks between them is handed back, so their sum stays.

Let `P` be a stem's power in a cell, and `S` that power smeared in time as a room smears it. Stem j
leaks `L[i, j] S[j]` into stem i. For each band, `L` is a low quantile of `P[i] / S[j]`: what stem i
holds when it has the least of its own. A source that never pauses would pass for a leak. But two
stems leak about as much either way, so the lesser figure serves for both. The gain takes the
leaks out of each stem, and each leak goes to the stem that it came from.
"""

from functools import reduce

import numpy as np

from bsscli.dsp.stft import Stft
from bsscli.kernels.filtering import filter_spectra
from bsscli.kernels.smoothing import smooth_bins
from bsscli.kernels.threads import parallel_map, pieces
from bsscli.methods.post_filter import suppression_gain

WINDOW_SECONDS, OVERLAP = 0.064, 3
DECAY, RISE = 0.85, 0.75  # of `S` from frame to frame, after a sound and before it
QUANTILE = 0.04  # among the louder half of the leaking stem's frames
LEAK_OVER_QUANTILE = 30.0  # at a strength of 1
BAND_BINS = 3  # that share `L`
SILENCE = 1e-6  # of the mean power; such frames say nothing
TINY = np.float32(1e-12)


def return_leaks(stems: np.ndarray, sources: int, strength: float, sample_rate: int) -> np.ndarray:
    """What to take from each of (sample, stem). It adds up to nothing over the sources.

    The first `sources` stems are judged. Any more are the same sources at other microphones.
    """
    stft = Stft.of_about(WINDOW_SECONDS * sample_rate, OVERLAP)
    spectra = stft.analyse(stems[:, :sources])
    power = spectra.real**2 + spectra.imag**2 + TINY
    smeared, level = smooth_bins(_smeared(power), 1), power.sum(axis=(0, 2))
    is_live = level >= SILENCE * level.mean()
    others = range(sources, stems.shape[1], sources)
    groups = [spectra, *(stft.analyse(stems[:, n : n + sources]) for n in others)]

    def take_out(strip: slice) -> None:
        own, other = power[..., strip].copy(), smeared[..., strip].copy()
        leaks = strength * LEAK_OVER_QUANTILE * _leaks(own[:, is_live], other[:, is_live])
        leaked = np.einsum("ijf,jtf->itf", leaks, other) + TINY
        lost = 1 - suppression_gain(own + leaked, leaked)
        for group in groups:
            taken = lost * group[..., strip]
            returned = other * filter_spectra(leaks.swapaxes(0, 1), taken * (1 / leaked))
            np.subtract(taken, returned, out=group[..., strip])

    parallel_map(take_out, pieces(stft.bins, power[..., 0].size // 2, 8 * BAND_BINS))
    removed = [stft.synthesise(group, len(stems)).T for group in groups]
    return np.vstack([each - each.mean(axis=0) for each in removed]).T  # for rounding


def _smeared(power: np.ndarray) -> np.ndarray:
    after, before = power.copy(), power.copy()
    for frame in range(1, power.shape[1]):
        after[:, frame] += DECAY * after[:, frame - 1]
        before[:, -1 - frame] += RISE * before[:, -frame]
    return np.asarray(after + before - power)


def _leaks(power: np.ndarray, smeared: np.ndarray) -> np.ndarray:
    """`L`: (stem, source, bin)."""
    sources, frames, bins = power.shape
    own, other = _pooled(power), _pooled(smeared)
    louder = other.argsort()[..., other.shape[2] // 2 :]
    leaks, rank = np.empty((sources, *own.shape[:2]), np.float32), int(QUANTILE * frames / 4)
    for j, cells in enumerate(louder + own.shape[2] * np.arange(own.shape[1])[:, None]):
        ratios = own.reshape(sources, -1).take(cells, axis=1) / other[j].take(cells)
        leaks[:, j] = np.sort(ratios)[..., rank]
    leaks = np.minimum(leaks, leaks.swapaxes(0, 1)) * ~np.eye(sources, dtype=bool)[..., None]
    return np.asarray(leaks.clip(max=1e3).repeat(BAND_BINS, axis=2)[..., :bins])


def _pooled(power: np.ndarray) -> np.ndarray:
    """(stem, frame, bin) to (stem, band, pair of frames)."""
    _, frames, bins = power.shape
    power = np.pad(power, ((0, 0), (0, frames % 2), (0, -bins % BAND_BINS)))
    pairs = power[:, ::2] + power[:, 1::2]
    bands = reduce(np.add, (pairs[..., n::BAND_BINS] for n in range(BAND_BINS)))
    return np.ascontiguousarray(bands.swapaxes(1, 2))
