"""Finds channels that add nothing: copies, multiples and sums of other channels."""

from dataclasses import dataclass

import numpy as np

from bsscli.dsp.covariance import spatial_covariance
from bsscli.dsp.stft import Stft, quick_size
from bsscli.pipeline.screen.residue import differ_by_sound

# How much of a channel's power an imitation of it may miss.
EXACT, ROUGHLY = 1e-9, 1e-6
CODING_NOISE = 0.1  # if the two are coherent, as after a lossy codec
COARSEST_ROUNDING = 0.25  # however few bits they have

KEPT_HERTZ, CODED_COHERENCE = 4000, 0.85  # up to there, a coded copy is at least so coherent
DITHER = 5  # dithered rounding is three times as noisy as plain rounding; the rest is margin


@dataclass(frozen=True)
class Copy:
    """A channel that is a weighted sum of other channels, `lag` samples later."""

    weights: dict[int, float]
    lag: int = 0

    def renumbered(self, numbers: list[int]) -> "Copy":
        return Copy({numbers[other]: weight for other, weight in self.weights.items()}, self.lag)


def find_copies(
    samples: np.ndarray, sample_rate: int, steps: np.ndarray, order: list[int]
) -> dict[int, Copy]:
    """The channels that those before them in `order` account for.

    `samples` is (sample, channel), and `steps` the step that each channel was rounded to.
    """
    imitator = _Imitator(samples, sample_rate, steps)
    kept, copies = order[:1], {}
    for channel in order[1:]:
        if copy := imitator.as_delayed_copy(channel, kept) or imitator.as_sum(channel, kept):
            copies[channel] = copy
        else:
            kept.append(channel)
    return copies


def rounding_steps(samples: np.ndarray) -> np.ndarray:
    """The smallest gap between two of each channel's values."""
    gaps = np.diff(np.sort(samples.T))
    return np.array([gap[gap > 0].min() if gap.any() else 0 for gap in gaps])


class _Imitator:
    """Tries to make one channel out of others, and says how if nothing but noise is missed."""

    def __init__(self, samples: np.ndarray, sample_rate: int, steps: np.ndarray) -> None:
        self.samples = samples - samples.mean(axis=0)
        self.stft = Stft.lasting(0.032, sample_rate)
        spectra = Stft.lasting(0.032, sample_rate, overlap=1).analyse_inside(self.samples)
        self.cross = spatial_covariance(spectra)  # (channel, channel, bin)
        self.kept_band = slice(max(round(KEPT_HERTZ * self.stft.window / sample_rate), 1))
        self.gram = self.samples.T @ self.samples / len(samples)  # (channel, channel)
        self.rounding_noise = steps**2 / 12

    def as_delayed_copy(self, channel: int, kept: list[int]) -> Copy | None:
        powers = np.einsum("ccf->c", self.cross).real + 1e-30
        likeness = abs(self.cross[channel]).sum(axis=1) / np.sqrt(powers * powers[channel])
        original = max(kept, key=lambda other: likeness[other])
        if likeness[original] ** 2 < 1 - COARSEST_ROUNDING:
            return None
        lag = _best_lag(self.cross[channel, original])
        # Near the ends, each channel holds samples that the other has not.
        edge = min(round(abs(lag)) + 16, len(self.samples) // 4)
        inner = slice(edge, len(self.samples) - edge)
        basis, signal = (
            _delayed(self.samples[:, original], lag)[inner],
            self.samples[inner, channel],
        )
        gains = np.linalg.lstsq(basis.T @ basis, basis.T @ signal)[0]
        copy = Copy({original: float(gains[0])}, round(lag))
        noise = self._rounding(channel, copy)
        if self._coherence(channel, original) > CODED_COHERENCE:
            noise = max(noise, CODING_NOISE * self.gram[channel, channel])
        return copy if self._imitates(signal, basis @ gains, noise) else None

    def as_sum(self, channel: int, kept: list[int]) -> Copy | None:
        weights = np.linalg.lstsq(self.gram[np.ix_(kept, kept)], self.gram[kept, channel])[0]
        terms = zip(kept, weights.tolist(), strict=True)
        copy = Copy({other: w for other, w in terms if abs(w) >= 1e-3 * abs(weights).max()})
        noise, power = self._rounding(channel, copy), self.gram[channel, channel]
        if power - weights @ self.gram[kept, channel] > 2 * noise + ROUGHLY * power:
            return None  # so far off that the samples need not be looked at
        signal, imitation = self.samples[:, channel], self.samples[:, kept] @ weights
        return copy if self._imitates(signal, imitation, noise) else None

    def _coherence(self, first: int, second: int) -> float:
        """The median in the band that coders keep best, where microphones begin to differ."""
        cross = self.cross[..., self.kept_band]
        powers = cross[first, first].real * cross[second, second].real
        return float(np.median(abs(cross[first, second]) ** 2 / (powers + 1e-60)))

    def _rounding(self, channel: int, copy: Copy) -> float:
        """The most that rounding the channels can have put between a channel and its copy."""
        noise = self.rounding_noise
        total = noise[channel] + sum(noise[other] * w**2 for other, w in copy.weights.items())
        return min(DITHER * total, COARSEST_ROUNDING * self.gram[channel, channel])

    def _imitates(self, signal: np.ndarray, imitation: np.ndarray, noise: float) -> bool:
        missed = np.mean((signal - imitation) ** 2)
        if missed <= EXACT * np.mean(signal**2):
            return True
        return missed <= noise and not differ_by_sound(signal, imitation, self.stft)


def _best_lag(cross_spectrum: np.ndarray) -> float:
    """Where the cross-correlation is largest in magnitude, to a fraction of a sample."""
    oversampling = 32
    size = 2 * (len(cross_spectrum) - 1) * oversampling
    # Half whitened, since bass alone gives a broad peak.
    whitened = cross_spectrum / np.sqrt(abs(cross_spectrum) + 1e-30)
    best = int(abs(np.fft.irfft(whitened, size)).argmax())
    return ((best + size // 2) % size - size // 2) / oversampling


def _delayed(signal: np.ndarray, lag: float) -> np.ndarray:
    """(sample, 2): the signal `lag` samples later, and its slope, which corrects the lag."""
    size = quick_size(len(signal) + abs(lag), at_least=True)
    phase_rate = -2j * np.pi * np.fft.rfftfreq(size)
    spectrum = np.fft.rfft(signal, size) * np.exp(phase_rate * lag)
    return np.fft.irfft([spectrum, spectrum * phase_rate], size)[:, : len(signal)].T
