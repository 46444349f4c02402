"""Between the bins of two spectra, (frame, bin), and overlapping bands."""

from functools import cache

import numpy as np

from bsscli.kernels.jit import kernel
from bsscli.kernels.lanes import LANES, at, norm, summed


class Bands:
    def __init__(self, weights: np.ndarray) -> None:
        """`weights` is (band, bin). Only the stretch of each band that is not 0 is worked on."""
        self._weights = np.ascontiguousarray(weights, np.float32)
        used = [np.flatnonzero(row) for row in weights]
        self._spans = np.array([(bins[0] // LANES * LANES, bins[-1] + 1) for bins in used])

    def powers(self, whole: np.ndarray, part: np.ndarray) -> np.ndarray:
        """Of `whole`, of `whole - part` and of `part`: (3, frame, band)."""
        powers = np.empty((3, len(whole), len(self._weights)), np.float32)
        _powers(whole, part, self._weights, self._spans, powers)
        return powers

    def mixed(self, whole: np.ndarray, part: np.ndarray, gains: np.ndarray) -> np.ndarray:
        """The two added up, each under its own of `gains`, which are (2, frame, band)."""
        mixed, row = np.empty_like(whole), np.zeros((2, whole.shape[1]), np.float32)
        _mix(whole, part, self._weights, self._spans, gains.astype(np.float32), row, mixed)
        return mixed


@cache
def triangular_bands(bins: int, sample_rate: int, narrowest: float, width: float) -> Bands:
    return Bands(triangular_weights(bins, sample_rate, narrowest, width))


def triangular_weights(bins: int, sample_rate: float, narrowest: float, width: float) -> np.ndarray:
    """(band, bin), adding up to 1. A band is `narrowest` Hz wide, or that share of its pitch."""
    centres, bin_hertz = [0.0], sample_rate / (2 * bins - 2)
    while centres[-1] < bins - 1:
        centres.append(centres[-1] + max(narrowest / bin_hertz, width * centres[-1], 1))
    return np.array([np.interp(np.arange(bins), centres, peak) for peak in np.eye(len(centres))])


@kernel
def _powers(
    whole: np.ndarray, part: np.ndarray, weights: np.ndarray, spans: np.ndarray, powers: np.ndarray
) -> None:
    for t in range(len(whole)):
        for band in range(len(weights)):
            of_whole = of_rest = of_part = 0.0
            for first in range(spans[band, 0], spans[band, 1], LANES):
                x, y, weight = at(whole, first)[t], at(part, first)[t], at(weights, first)[band]
                of_whole += weight * norm(x)
                of_rest += weight * norm(x - y)
                of_part += weight * norm(y)
            powers[0, t, band], powers[1, t, band] = summed(of_whole), summed(of_rest)
            powers[2, t, band] = summed(of_part)


@kernel
def _mix(
    whole: np.ndarray,
    part: np.ndarray,
    weights: np.ndarray,
    spans: np.ndarray,
    gains: np.ndarray,
    row: np.ndarray,
    mixed: np.ndarray,
) -> None:
    frames, bins = whole.shape
    for t in range(frames):
        for band in range(len(weights)):
            for first in range(spans[band, 0], spans[band, 1], LANES):
                for n in range(2):
                    at(row, first)[n] += gains[n, t, band] * at(weights, first)[band]
        for first in range(0, bins, LANES):
            own = at(row, first)
            at(mixed, first)[t] = own[0] * at(whole, first)[t] + own[1] * at(part, first)[t]
            own[0] = own[1] = 0
