"""Fills a channel's lapses with what the other channels predict of it, bin by bin.

The prediction is the least-squares one, `R_mp R_pp⁻¹ x_p` for the missing channels m and the
present ones p, where R is the covariance of the sound that could be trusted. Filters that are
given it return their best linear guess from the channels that are left. With a microphone to
spare they go on separating. With one channel left, each source gets its usual share of each bin.
"""

import numpy as np

from bsscli.dsp.covariance import spatial_covariance
from bsscli.dsp.spans import spans_within
from bsscli.dsp.stft import Stft
from bsscli.intake.lapses import Lapses
from bsscli.intake.lapses.trust import FADE_SECONDS, trust
from bsscli.kernels.filtering import filter_spectra

WINDOW_SECONDS = 0.256  # covers most of a room's echo
WINDOWS_PER_CHANNEL = 8  # that the excerpt must hold, or the window is shortened
MATRIX_BUDGET = 2**22  # window x channels²
LOADING = 1e-5  # of each bin's power, which keeps the prediction finite


class Patching:
    """A `Processor` from all channels to the same channels, changed only at their lapses."""

    def __init__(self, excerpt: np.ndarray, sample_rate: int, lapses: list[Lapses]) -> None:
        """`excerpt` is (sample, channel), and free of lapses."""
        length, self.outputs = excerpt.shape
        longest = min(
            length / (WINDOWS_PER_CHANNEL * self.outputs), MATRIX_BUDGET / self.outputs**2
        )
        self._stft = Stft.lasting(min(WINDOW_SECONDS, longest / sample_rate), sample_rate)
        self._sample_rate = sample_rate
        self._spans = [own.spans for own in lapses]
        self._fade = round(FADE_SECONDS * sample_rate)
        self.hop, self.context = self._stft.hop, self._stft.window

        # Loud and soft moments count alike, or a few loud vowels would set each bin's share.
        spectra = self._stft.analyse(excerpt)
        levels = np.linalg.norm(spectra, axis=0)
        spectra /= np.maximum(levels, np.median(levels, axis=0)) + 1e-30
        covariance = spatial_covariance(spectra).transpose(2, 0, 1)
        power = np.einsum("fii->f", covariance).real[:, None, None]
        self._covariance = covariance + (LOADING * power + 1e-30) * np.eye(self.outputs)

    def process(self, block: np.ndarray, start: int) -> np.ndarray:
        part = range(start, start + len(block))
        if not any(spans_within(spans, _widened(part, self._fade)) for spans in self._spans):
            return block
        gains = np.stack([trust(spans, part, self._sample_rate) for spans in self._spans], axis=1)
        spectra = self._stft.analyse(block * gains)
        is_missing = self._frames_with(gains < 1, spectra.shape[1])
        for missing in np.unique(is_missing[is_missing.any(axis=1)], axis=0):
            frames = np.flatnonzero((is_missing == missing).all(axis=1))
            present = spectra[np.ix_(~missing, frames)]
            spectra[np.ix_(missing, frames)] = filter_spectra(self._predictor(missing), present)
        return gains * block + (1 - gains) * self._stft.synthesise(spectra, len(block))

    def _frames_with(self, is_marked: np.ndarray, frames: int) -> np.ndarray:
        """(sample, channel) to (frame, channel): whether the frame holds a marked sample."""
        counts = np.pad(is_marked.cumsum(axis=0), ((1, 0), (0, 0)))
        starts = np.arange(frames) * self.hop - self._stft.lead
        first, last = np.clip([starts, starts + self._stft.window], 0, len(is_marked))
        return counts[last] > counts[first]

    def _predictor(self, missing: np.ndarray) -> np.ndarray:
        """(missing channel, present channel, bin)"""
        rows = self._covariance[:, ~missing]
        return np.linalg.solve(rows[:, :, ~missing], rows[:, :, missing]).conj().T


def _widened(span: range, margin: int) -> range:
    return range(span.start - margin, span.stop + margin)
