"""Fills a channel's faults with what the other channels predict of it, bin by bin.

The prediction is the least-squares one, `R_mp R_pp⁻¹ x_p` for the missing channels m and the
present ones p, where R is the covariance of the sound that could be trusted. Filters that are
given it return their best linear guess from the channels that are left. With a microphone to
spare they go on separating. With one channel left, each source gets its usual share of each bin.
"""

import numpy as np

from bsscli.dsp.covariance import spatial_covariance
from bsscli.dsp.processors import Processed
from bsscli.dsp.stft import Stft
from bsscli.dsp.views import View
from bsscli.kernels.filtering import filter_spectra
from bsscli.pipeline.scan.excerpt import Excerpt
from bsscli.pipeline.screen import Screened
from bsscli.pipeline.screen.validity import validity
from bsscli.recording import Recording

WINDOW_SECONDS = 0.256  # covers most of a room's reverberation
WINDOWS_PER_CHANNEL = 8  # that the excerpt must hold, or the window is shortened
MATRIX_BUDGET = 2**22  # window x channels²
LOADING = 1e-5  # of each bin's power, which keeps the prediction finite


class Inpainted(View):
    """`mixture`, which is silent in the screened recording's holes, with those filled in."""

    def __init__(self, mixture: Recording, screened: Screened, excerpt: Excerpt) -> None:
        super().__init__(mixture)
        rate, channels = self.sample_rate, self.channels
        longest = min(
            excerpt.length / (WINDOWS_PER_CHANNEL * channels), MATRIX_BUDGET / channels**2
        )
        self._stft = stft = Stft.lasting(min(WINDOW_SECONDS, longest / rate), rate)
        self._masked, self._faults = screened.mixture, [own.spans for own in screened.faults]
        recorded = screened.levels.recording
        self.patched = Processed(recorded, self._patch, context=stft.window, hop=stft.hop)

        # Loud and soft moments count alike, or a few loud vowels would set each bin's share.
        spectra = stft.analyse(excerpt.read(screened.mixture))
        levels = np.linalg.norm(spectra, axis=0)
        spectra /= np.maximum(levels, np.median(levels, axis=0)) + 1e-30
        covariance = spatial_covariance(spectra).transpose(2, 0, 1)
        power = np.einsum("fii->f", covariance).real[:, None, None]
        self._covariance = covariance + (LOADING * power + 1e-30) * np.eye(channels)

    def read(self, start: int, stop: int) -> np.ndarray:
        samples = self.recording.read(start, stop)
        if validity(self._masked.holes, range(start, stop), self.sample_rate).min(initial=1) == 1:
            return samples
        return samples + self.patched.read(start, stop) - self._masked.read(start, stop)

    def _patch(self, block: np.ndarray, start: int) -> np.ndarray:
        """All channels as they were recorded, changed only at their own faults."""
        part = range(start, start + len(block))
        gains = np.stack([validity(own, part, self.sample_rate) for own in self._faults], axis=1)
        spectra = self._stft.analyse(block * gains)
        is_missing = self._stft.frames_with(gains < 1).T > 0
        for missing in np.unique(is_missing[is_missing.any(axis=1)], axis=0):
            frames = np.flatnonzero((is_missing == missing).all(axis=1))
            present = spectra[np.ix_(~missing, frames)]
            spectra[np.ix_(missing, frames)] = filter_spectra(self._predictor(missing), present)
        return gains * block + (1 - gains) * self._stft.synthesise(spectra, len(block))

    def _predictor(self, missing: np.ndarray) -> np.ndarray:
        """(missing channel, present channel, bin)"""
        rows = self._covariance[:, ~missing]
        return np.linalg.solve(rows[:, :, ~missing], rows[:, :, missing]).conj().T
