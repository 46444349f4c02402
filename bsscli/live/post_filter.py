"""The post-filter of a live track, at the cost of a little more delay.

The frames are long, but only their ends are put out (Mauler and Martin 2007). In each band, the
residual is a share of the bleed that the others' power should cause. That share is a running
quantile, learnt mostly while the track's own source is silent, and never less than the learner's
own doubt.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from bsscli.dsp.stft import quick_size
from bsscli.kernels.banding import Bands, triangular_weights
from bsscli.live.learner import Spill
from bsscli.live.setup import Setup
from bsscli.methods.post_filter import LOUDEST, suppression_gain

WINDOW_SECONDS = 0.032
NARROWEST_BAND, BAND_WIDTH = 100, 0.15  # in Hz, and as a share of its frequency
LONGEST_SPILL = 0.8  # seconds
TINY = 1e-30

# In seconds
SMOOTHING, NOISE_SMOOTHING = 0.007, 0.1  # of the powers; and before their minimum is taken
SETTLING, NOISE_SPAN = 0.15, 2  # before there is a minimum; and over one to two of which it is
DECAY, CLOSING = 0.06, 0.01  # of the removed power; and the quickest fall of the gain
NOISE = 2  # the noise's mean power over that minimum

# The share of the bleed that is left
FIRST_SHARE, SHARES = 0.003, (1e-4, 1)
RISE, FALL = 4, 8  # nepers a second, so it settles where a third of the frames are above it
LEAK = 0.1  # of that speed, while the track's own source sounds
ABOVE_NOISE = 10  # times the noise's power, from which bleed tells of its share
SPREAD = 0.01  # of the bands' mean bleed, that distortion may put in any one
UNSURE = 4  # times the error that the learner expects

# Whether the track's own source sounds: a Markov chain of two states
OWN_SOUND = 0.9  # the bands' mean of log(1 + power over expected), where both are as likely
EVIDENCE, SWITCHES = 300, 0.1  # a second: nepers of odds for each one of that; and changes


Shares = tuple[np.ndarray, np.ndarray]


class BandSpill(NamedTuple):
    weights: np.ndarray  # (band, 2 x track, age x source): the whole spill, then its unsure part
    ages: np.ndarray  # in hops


class PostFilter:
    """Takes and gives (track, sample), a hop at a time."""

    def __init__(self, setup: Setup) -> None:
        tracks, sample_rate = setup.channels, setup.sample_rate
        hop, overlap = setup.hop, setup.overlap
        size = quick_size(max(WINDOW_SECONDS * sample_rate, 3 * hop), at_least=True)
        self._hop, self._rate = hop, sample_rate
        fall = np.cos(np.pi / 2 * (np.arange(overlap) + 0.5) / overlap)
        rise = np.sin(np.pi / 2 * np.arange(1, size - overlap + 1) / (size - overlap))
        self._window = np.r_[rise, fall].astype(np.float32)
        ending = np.r_[1 - fall**2, np.ones(hop - overlap), fall**2]  # both windows together
        self._ending = (ending / self._window[-len(ending) :]).astype(np.float32)
        bands = triangular_weights(size // 2 + 1, sample_rate, NARROWEST_BAND, BAND_WIDTH)
        self._bands = Bands(bands)
        self._means = (bands / bands.sum(axis=1, keepdims=True)).T.astype(np.float32)  # (bin, band)
        self._frames = np.zeros((2, tracks, size), np.float32)
        self._tail = np.zeros((tracks, overlap), np.float32)
        shape, seconds = (tracks, len(bands)), hop / sample_rate
        self._own = np.zeros((round(LONGEST_SPILL / seconds) + 1, *shape), np.float32)  # a ring
        self._newest = 0
        self._gain = Gain(shape, seconds, setup.strength)
        self.spill: BandSpill | None = None

    def in_bands(self, spill: Spill) -> BandSpill:
        both = np.concatenate([spill.whole, spill.unsure])
        hertz = np.linspace(0, self._rate / 2, len(self._means))
        nearest = (hertz / spill.top * (both.shape[3] - 1)).round().astype(int)
        # Above the learner's band its top octave stands in.
        both = np.concatenate([both, both[..., both.shape[3] // 2 :].mean(3, keepdims=True)], 3)
        in_bins = both[..., nearest.clip(max=both.shape[3] - 1)]
        weights = (in_bins @ self._means).transpose(3, 0, 2, 1)
        ages = np.round(np.arange(both.shape[2]) * spill.hop * self._rate / self._hop)
        return BandSpill(weights.reshape(*weights.shape[:2], -1), ages.astype(int))

    def process(self, heard: np.ndarray, bleed: np.ndarray) -> np.ndarray:
        """All that is to be taken out, the `bleed` included, as late as the overlap is long."""
        hop, frames = self._hop, self._frames
        frames[..., :-hop] = frames[..., hop:]
        frames[0, :, -hop:], frames[1, :, -hop:] = heard, bleed
        whole, removed = fft.rfft(frames * self._window)
        powers = self._bands.powers(whole, removed)
        self._newest = (self._newest + 1) % len(self._own)
        _, kept, bled = powers.sum(axis=2, keepdims=True)
        self._own[self._newest] = powers[1] * (kept > bled)
        causes = np.zeros((2, *powers.shape[1:]))
        if self.spill:
            past = self._own.take(self._newest - self.spill.ages, axis=0, mode="wrap")
            sums = self.spill.weights @ past.reshape(-1, powers.shape[2]).T[..., None]
            causes = sums[..., 0].T.reshape(causes.shape)
        lost, returned = self._gain.next(powers, *causes)
        spectra = self._bands.mixed(whole, removed, np.array([lost, -lost - returned]))
        rest = fft.irfft(spectra)[:, -len(self._ending) :]
        rest *= self._ending
        rest[:, : self._tail.shape[1]] += self._tail
        self._tail = rest[:, hop:]
        return np.asarray(rest[:, :hop] + frames[1, :, -len(self._ending) :][:, :hop])


class Gain:
    """Arrays are (track, band). `seconds` lie between two calls."""

    def __init__(self, shape: tuple[int, int], seconds: float, strength: float) -> None:
        self._seconds, self._strength, self._calls = seconds, strength, 0
        self._powers, self._minima = np.zeros((3, *shape)), np.zeros((2, *shape))
        self._ringing, self._slow = np.zeros(shape), np.zeros(shape)
        self._share, self._last = np.full(shape, FIRST_SHARE), np.ones(shape)
        self._is_own = np.full((shape[0], 1), 0.5)  # a probability

    def next(self, powers: np.ndarray, whole: np.ndarray, unsure: np.ndarray) -> Shares:
        """The share of the filtered track to take out, and that of the bleed to give back."""
        seconds, strength = self._seconds, self._strength
        self._powers += (1 - np.exp(-seconds / SMOOTHING)) * (powers - self._powers)
        untouched, kept, removed = self._powers + TINY
        least = np.minimum(kept, untouched)
        noise = self._noise(least)
        self._ringing = np.maximum(self._ringing * np.exp(-seconds / DECAY), removed)
        bleed = whole + self._ringing
        bleed += SPREAD * bleed.mean(axis=1, keepdims=True)
        left = np.maximum(self._share * bleed, UNSURE * unsure)
        self._listen(least / (noise + left))
        speed = (1 - self._is_own + LEAK) * bleed / (bleed + ABOVE_NOISE * noise) * seconds
        change = np.where(least > noise + self._share * bleed, RISE, -FALL)
        self._share = (self._share * (1 + speed * change)).clip(*SHARES)

        gain = suppression_gain(least, strength * left, 1 - strength * (1 - self._is_own), noise)
        gain = np.maximum(gain, 1 - left / noise)  # so without bleed nothing is touched
        self._last = gain = np.maximum(gain, self._last * np.exp(-seconds / CLOSING))
        # Where the linear filter makes the track louder, as at a burst, it is undone.
        returned = (kept / (LOUDEST * untouched) - 1).clip(0, 1)
        return 1 - gain, gain * returned

    def _noise(self, power: np.ndarray) -> np.ndarray:
        """By minimum statistics (Martin 2001)."""
        self._calls += 1
        self._slow += max(self._seconds / NOISE_SMOOTHING, 1 / self._calls) * (power - self._slow)
        if self._calls * self._seconds < SETTLING:
            self._minima[:] = self._slow
        elif self._calls % round(NOISE_SPAN / self._seconds) == 0:
            self._minima[:] = self._minima[1], self._slow
        return np.asarray(NOISE * np.minimum(self._minima, self._slow, out=self._minima)[0])

    def _listen(self, ratios: np.ndarray) -> None:
        excess = np.log1p(ratios).mean(axis=1, keepdims=True) - OWN_SOUND
        switch = SWITCHES * self._seconds
        before = self._is_own * (1 - 2 * switch) + switch
        odds = before / (1 - before) * np.exp((EVIDENCE * self._seconds * excess).clip(-30, 30))
        self._is_own = odds / (1 + odds)
