"""The Wiener gain against noise, and the tracking of that noise under a sound that has pauses.

All arrays are powers, with time on the first axis and frequency on the last.
"""

from functools import reduce

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bsscli.kernels.smoothing import smooth_bins

TINY = 1e-20  # a peak of 1 over this still fits into float32

LOWEST_GAIN = 0.1  # an even bed of noise remains, which sounds more natural than holes
REGION_FRAMES, REGION_BINS = 4, 16  # each way: together about a syllable, and a formant
REGION_MARGIN = 1.2  # by which a region of pure noise may exceed the noise's mean

PEAK_REACH = 4  # bins each way: past the skirts of a steady tone
PEAK_HEIGHT = 60  # noise seldom stands this far over the valleys beside it
NOISE_SPREAD = 6  # nor this far over its own minimum in time
LEAST_KNOWN = 0.7  # share of a span that must have been recorded, if it is to hold a pause


def wiener_gain(power: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """`S / (S + N)` for (frame, bin), with the signal's power `S` found in two steps.

    A first gain comes from subtracting the noise, and `S` is what that gain lets through. Chance
    peaks of the noise would pass as short tones ("musical noise"), so the first gain also needs
    the whole region around a bin to stand above the noise.
    """
    ratio = power / (noise + TINY)
    local = _blur(_blur(ratio, passes=3).T, passes=1).T
    region = smooth_bins(_mean(_shifts(ratio, REGION_FRAMES)), REGION_BINS)
    passed = ratio * _excess(local) ** 2 * _excess(region / REGION_MARGIN)
    signal = _blur(passed, passes=2)  # S / N
    return np.maximum(signal / (signal + 1), LOWEST_GAIN)


def without_tones(power: np.ndarray) -> np.ndarray:
    """(frame, bin) with narrow peaks cut off: noise is broad, and a held note is not."""
    valleys = reduce(np.minimum, _shifts(power.T, PEAK_REACH))
    return np.minimum(power, PEAK_HEIGHT * reduce(np.maximum, _shifts(valleys, PEAK_REACH)).T)


def track_noise(power: np.ndarray, reach: int) -> np.ndarray:
    """The noise in (frame, band): what is there throughout some span of `2 * reach + 1` frames.

    The floor is the highest minimum of any such span around a frame. It looks both ways, so it
    follows a step without delay. The noise is then the mean of the frames near that floor.
    A power of 0 means that nothing was recorded, which says nothing about the noise.
    """
    is_known = power > 0
    minima = reduce(np.minimum, _shifts(np.where(is_known, power, np.inf), reach))
    minima[_span_mean(is_known, reach) < LEAST_KNOWN] = 0
    floor = reduce(np.maximum, _shifts(minima, reach))
    is_noise = is_known & (power <= NOISE_SPREAD * floor)
    mean = _span_mean(is_noise * power, reach) / (_span_mean(is_noise, reach) + TINY)
    return np.clip(mean, floor, NOISE_SPREAD * floor)


def _excess(ratio: np.ndarray) -> np.ndarray:
    """The share of the power that is not noise, from their ratio."""
    return 1 - 1 / np.maximum(ratio, 1)


def _blur(values: np.ndarray, passes: int) -> np.ndarray:
    """Along the first axis, with weights of 1, 2, 1 in each pass."""
    for _ in range(passes):
        before, same, after = _shifts(values, 1)
        values = (before + after) * 0.25 + same * 0.5
    return values


def _span_mean(values: np.ndarray, reach: int) -> np.ndarray:
    """Over `reach` frames each way, with zeros past the ends."""
    padded = np.pad(values.astype(float), [(reach, reach), (0, 0)])
    return sliding_window_view(padded, 2 * reach + 1, axis=0).mean(axis=-1)


def _mean(arrays: list[np.ndarray]) -> np.ndarray:
    return reduce(np.add, arrays) / len(arrays)


def _shifts(values: np.ndarray, reach: int) -> list[np.ndarray]:
    """The array moved along its first axis by each step from `-reach` to `reach`."""
    padded = np.pad(values, [(reach, reach), (0, 0)], mode="edge")
    return [padded[step : step + len(values)] for step in range(2 * reach + 1)]
