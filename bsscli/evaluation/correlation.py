"""All that the metrics need to know of the signals, summed block by block in bounded memory."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bsscli.evaluation.signals import Peak, Signal, read_normalised
from bsscli.progress import OnProgress

FFT_SIZE = 4096
SEGMENTS_PER_BLOCK = 16


class Correlations(NamedTuple):
    """Entry [..., lag] is the sum over t of one signal at t times the other at t + lag."""

    among: np.ndarray  # (reference, channel, reference, channel, lag)
    across: np.ndarray  # (reference, channel, estimate, channel, lag)
    energies: np.ndarray  # (estimate,)

    @property
    def reference_products(self) -> np.ndarray:
        """The references' inner products: (reference, reference)."""
        return np.einsum("rcsc->rs", self.among[..., 0])

    @property
    def estimate_products(self) -> np.ndarray:
        """Inner products: (reference, estimate)."""
        return np.einsum("rcec->re", self.across[..., 0])


def correlate(
    references: Sequence[Signal],
    estimates: Sequence[Signal],
    peaks: dict[Signal, Peak],
    lags: int,
    on_progress: OnProgress,
) -> Correlations:
    """Correlations of signals that are alike and not silent, each scaled to a peak of 1."""
    signals = [*references, *estimates]
    count, channels, length = len(references), len(signals[0].channels), signals[0].length
    hop = FFT_SIZE - (lags - 1)
    cross_spectra = np.zeros(
        (FFT_SIZE // 2 + 1, count * channels, len(signals) * channels), complex
    )
    energies = np.zeros(len(signals))
    for start in range(0, length, SEGMENTS_PER_BLOCK * hop):
        size = hop * min(SEGMENTS_PER_BLOCK, -((start - length) // hop))
        block = read_normalised(signals, peaks, start, start + size + lags - 1)
        cross_spectra += _cross_spectra(block, count * channels, hop)
        energies += np.square(block[:, :size]).reshape(len(signals), -1).sum(axis=1)
        on_progress("scoring", min(start + size, length), length)
    sums = np.fft.irfft(cross_spectra.transpose(1, 2, 0))[..., :lags]
    sums = sums.reshape(count, channels, len(signals), channels, lags)
    return Correlations(sums[:, :, :count], sums[:, :, count:], energies[count:])


def _cross_spectra(block: np.ndarray, leading: int, hop: int) -> np.ndarray:
    """Of the first `leading` rows with every row: (bin, leading row, row).

    Each stretch of `hop` samples meets a segment that runs on to the last lag, so nothing wraps.
    """
    segments = sliding_window_view(block, FFT_SIZE, axis=1)[:, ::hop]  # (row, segment, sample)
    stretches = np.fft.rfft(segments[:leading, :, :hop], FFT_SIZE).conj().transpose(2, 0, 1)
    spectra = np.fft.rfft(segments).transpose(2, 1, 0)
    return np.ascontiguousarray(stretches) @ np.ascontiguousarray(spectra)
