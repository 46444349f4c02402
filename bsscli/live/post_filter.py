"""A gain against the bleed that the live filters leave, at the cost of one more hop of delay.

The frames are long, but only their last two hops are put out (Mauler and Martin 2007). In each
band, what is left is taken to be a share of the bleed that the others' power should cause. That
share is a running quantile, learnt mostly while the track's own source is silent, and never less
than the learner's own doubt. As in the other post-filters, the gain is Wiener's, closes evenly when
the source is silent, and leaves the room tone.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from bsscli.dsp.stft import quick_size
from bsscli.kernels.banding import triangular_weights
from bsscli.live.learner import Spill

WINDOW_SECONDS = 0.032
NARROWEST_BAND, BAND_WIDTH = 100, 0.15  # in Hz, and as a share of its frequency
LONGEST_SPILL = 0.8  # seconds
TINY = 1e-30

K = dict(
    SMOOTHING=0.007,  # seconds
    DECAY=0.06,
    NOISE_SMOOTHING=0.1,
    NOISE=2.0,
    SPREAD=0.01,
    FIRST_SHARE=0.1,
    MOST_SHARE=1.0,
    RISE=4.0,
    FALL=8.0,
    LEAK=0.1,
    UNSURE=0.5,
    OWN_SOUND=0.9,
    EVIDENCE=300.0,
    SWITCH=0.1,
    BAND_STRENGTH=1.0,
    LOWEST_GAIN=0.05,
    TONE=1.0,
    LOUDEST=2.0,
    CLOSING=0.01,
    MARGIN=1.0,
)


class BandSpill(NamedTuple):
    weights: np.ndarray  # (band, 2 x track, age x source): the whole spill, then its unsure part
    ages: np.ndarray  # in hops


class PostFilter:
    """Takes and gives (track, sample), a hop at a time."""

    def __init__(self, tracks: int, hop: int, sample_rate: int, strength: float) -> None:
        size = quick_size(max(WINDOW_SECONDS * sample_rate, 3 * hop), at_least=True)
        self._hop, self._rate = hop, sample_rate
        ends = np.sin(np.pi / 2 * np.arange(2 * hop) / hop)
        rise = np.sin(np.pi / 2 * np.arange(1, size - hop + 1) / (size - hop))
        self._window = np.r_[rise, ends[hop:]].astype(np.float32)
        self._ending = (ends**2 / self._window[-2 * hop :]).astype(np.float32)
        self._bands = triangular_weights(size // 2 + 1, sample_rate, NARROWEST_BAND, BAND_WIDTH)
        self._frames = np.zeros((2, tracks, size), np.float32)
        self._tail = np.zeros((tracks, hop), np.float32)
        shape, seconds = (tracks, len(self._bands)), hop / sample_rate
        self._own = np.zeros((round(LONGEST_SPILL / seconds) + 1, *shape))  # a ring
        self._newest = 0
        self._gain = Gain(shape, seconds, strength)
        self.spill: BandSpill | None = None

    def in_bands(self, spill: Spill) -> BandSpill:
        both = np.concatenate([spill.whole, spill.unsure])
        hertz = np.linspace(0, self._rate / 2, self._bands.shape[1])
        nearest = (hertz / spill.top * (both.shape[3] - 1)).round().astype(int)
        # Above the learner's band its top octave stands in.
        both = np.concatenate([both, both[..., both.shape[3] // 2 :].mean(3, keepdims=True)], 3)
        means = self._bands / self._bands.sum(axis=1, keepdims=True)
        weights = (both[..., nearest.clip(max=both.shape[3] - 1)] @ means.T).transpose(3, 0, 2, 1)
        ages = np.round(np.arange(both.shape[2]) * spill.hop * self._rate / self._hop)
        return BandSpill(weights.reshape(*weights.shape[:2], -1), ages.astype(int))

    def process(self, heard: np.ndarray, bleed: np.ndarray) -> np.ndarray:
        """What else to take from the hop before this one."""
        hop, frames = self._hop, self._frames
        frames[..., :-hop] = frames[..., hop:]
        frames[0, :, -hop:], frames[1, :, -hop:] = heard, bleed
        whole, removed = fft.rfft(frames * self._window)
        spectra = np.array([whole, whole - removed, removed], complex)
        powers = (spectra.real**2 + spectra.imag**2) @ self._bands.T
        self._newest = (self._newest + 1) % len(self._own)
        _, kept, bled = powers.sum(axis=2, keepdims=True)
        self._own[self._newest] = powers[1] * (kept > bled)
        causes = np.zeros((2, *powers.shape[1:]))
        if self.spill:
            past = self._own.take(self._newest - self.spill.ages, axis=0, mode="wrap")
            sums = self.spill.weights @ past.reshape(-1, len(self._bands)).T[..., None]
            causes = sums[..., 0].T.reshape(causes.shape)
        lost, returned = self._gain.next(powers, *causes) @ self._bands
        samples = fft.irfft(lost * spectra[1] - returned * spectra[2])[:, -2 * hop :] * self._ending
        result, self._tail = self._tail + samples[:, :hop], samples[:, hop:]
        return np.asarray(result)


class Gain:
    """Arrays are (track, band)."""

    def __init__(self, shape: tuple[int, int], seconds: float, strength: float, k=K) -> None:
        self._seconds, self._strength, self.k = seconds, strength, k
        self._powers = np.zeros((3, *shape))
        self._echo, self._slow, self._noise = (
            np.zeros(shape),
            np.zeros(shape),
            np.full(shape, np.inf),
        )
        self._share = np.ones(shape) * k["FIRST_SHARE"]
        self._is_own = np.full((shape[0], 1), 0.5)
        self._last, self._minima, self._age = np.ones(shape), np.zeros((2, *shape)), 0

    def next(self, powers: np.ndarray, whole: np.ndarray, unsure: np.ndarray) -> np.ndarray:
        """The share of the filtered track to take out, and that of the bleed to give back."""
        k, seconds = self.k, self._seconds
        self._powers += (1 - np.exp(-seconds / k["SMOOTHING"])) * (powers - self._powers)
        untouched, kept, removed = self._powers + TINY
        least = np.minimum(kept, untouched)
        self._age += 1
        self._slow += np.maximum(seconds / k["NOISE_SMOOTHING"], 1 / self._age) * (
            least - self._slow
        )
        if self._age * seconds < 0.15:
            self._minima[:] = self._slow
        elif self._age % round(2 / seconds) == 0:
            self._minima[:] = self._minima[1], self._slow
        self._noise = np.minimum(self._minima, self._slow, out=self._minima)[0]
        noise = k["NOISE"] * self._noise
        self._echo = np.maximum(self._echo * np.exp(-seconds / k["DECAY"]), removed)
        cause = whole + self._echo
        cause += k["SPREAD"] * cause.mean(axis=1, keepdims=True)
        left = np.maximum(self._share * cause, k["UNSURE"] * unsure)
        ratio = least / (noise + k["MARGIN"] * left)
        excess = np.log1p(ratio).mean(axis=1, keepdims=True) - k["OWN_SOUND"]
        switch = k["SWITCH"] * seconds
        before = self._is_own * (1 - 2 * switch) + switch
        odds = before / (1 - before) * np.exp((k["EVIDENCE"] * seconds * excess).clip(-30, 30))
        self._is_own = odds / (1 + odds)
        say = (1 - self._is_own + k["LEAK"]) * cause / (cause + 10 * noise) * seconds
        self._share *= 1 + say * np.where(
            least > noise + self._share * cause, k["RISE"], -k["FALL"]
        )
        self._share = self._share.clip(1e-4, k["MOST_SHARE"])

        gain = np.maximum(1 - self._strength * k["BAND_STRENGTH"] * left / least, 0)
        gain *= np.maximum(1 - self._strength * (1 - self._is_own), 0)
        gain = np.maximum(gain, np.sqrt(k["TONE"] * noise / least)).clip(k["LOWEST_GAIN"], 1)
        gain = np.maximum(gain, 1 - left / noise)
        gain = np.maximum(gain, self._last * np.exp(-seconds / k["CLOSING"]))
        self._last = gain
        returned = (kept / (k["LOUDEST"] * untouched) - 1).clip(0, 1)
        return np.array([1 - gain, gain * returned])
