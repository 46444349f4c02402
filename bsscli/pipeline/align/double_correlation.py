"""How the lag between two files changes, to microseconds, whoever is sounding.

A peak of the correlation moves by milliseconds whenever another talker takes a turn. But the whole
cross-spectrum of a block, with all the room's reflections in it, tells where its sound came from.
Two blocks with like cross-spectra heard the same source, so the delay between those is the
clocks' alone. This is the double cross-correlation of Chinaev, Thüne and Enzner
(2021), taken here over every distance in time.
"""

import math
from dataclasses import dataclass

import numpy as np

from bsscli.dsp.stft import Stft
from bsscli.kernels.fourier import irfft
from bsscli.kernels.threads import parallel_map
from bsscli.pipeline.align.low_band import RATE, LowBand
from bsscli.pipeline.align.matching import WIDE_PROBE, Matches, stride

STFT = Stft(window=1024, hop=512, fft_size=1024)
FREQUENCIES = np.linspace(0, np.pi, STFT.bins, dtype=np.float32)  # radians a sample
LONGEST_BLOCK, SHORTEST_BLOCK = RATE, RATE // 4
FEWEST_BLOCKS, ENOUGH_BLOCKS = 16, 1000  # wanted of a short file, and of a long one
BATCH = 256  # blocks that are transformed at a time
LEAST_HEIGHT = 0.2  # unrelated cross-spectra stay below
BALANCE_SPREAD = 8  # dB by which the two files' balance may change while one source sounds


@dataclass(frozen=True)
class Pairs:
    """Pairs of blocks with like cross-spectra, and how much the lag grew from one to the other."""

    times: np.ndarray  # (block,), the middle of each
    earlier: np.ndarray  # (pair,), indices of blocks
    later: np.ndarray
    growths: np.ndarray  # samples
    heights: np.ndarray  # of the peak, from 0 to 1
    similarities: np.ndarray  # the height, over the best that the two blocks have with any

    def __len__(self) -> int:
        return len(self.growths)

    def __getitem__(self, chosen: np.ndarray) -> "Pairs":
        columns = (self.earlier, self.later, self.growths, self.heights, self.similarities)
        return Pairs(self.times, *(column[chosen] for column in columns))

    @property
    def distances(self) -> np.ndarray:
        return self.times[self.later] - self.times[self.earlier]

    @property
    def weights(self) -> np.ndarray:
        """Two sources are somewhat alike by their direct paths; the high power rules them out."""
        return self.heights**2 * self.similarities**8


class CrossSpectra:
    """The cross-spectra of two low bands, block by block, where they share sound."""

    def __init__(
        self, band: LowBand, other: LowBand, matches: Matches, drift: float, sparseness: int = 1
    ) -> None:
        """`drift` is the lag's growth for each sample, which would blur a block if left in."""
        first = max(0, -matches.lags[0], matches.times[0] - WIDE_PROBE)
        last = min(band.length, other.length - matches.lags[-1], matches.times[-1] + WIDE_PROBE)
        length = int(np.clip((last - first) // FEWEST_BLOCKS, SHORTEST_BLOCK, LONGEST_BLOCK))
        step = length * sparseness * stride((last - first) // length, ENOUGH_BLOCKS)
        starts = np.arange(first, max(last - length, first) + 1, step)
        self.times = starts + length / 2
        self.lags = matches.lags[matches.nearest(self.times)]

        frame_times = STFT.middles(STFT.frames(length)) - length / 2
        unblur = np.exp(1j * drift * np.outer(frame_times, FREQUENCIES)).astype(np.complex64)
        self.spectra = np.empty((len(starts), STFT.bins), np.complex64)
        self.balances = np.empty(len(starts))  # dB
        for block, (start, lag) in enumerate(zip(starts, self.lags, strict=True)):
            here, there = (start, start + length), (start + lag, start + lag + length)
            frames = cross_spectra(band.read(*here), other.read(*there), STFT)
            self.spectra[block] = (frames * unblur).sum(axis=0)
            self.balances[block] = band.level(*here) - other.level(*there)
        self.spectra /= np.linalg.norm(self.spectra, axis=1, keepdims=True) + 1e-20

    def pairs(self, farthest: float = math.inf) -> Pairs:
        """Each block beside those 1, 2, 3, 4, 6, 8, 11... blocks later, up to `farthest`."""
        count = len(self.times)
        octaves = np.arange(0, np.log2(min(farthest, count + 1)), 0.5)
        gaps = np.unique(np.round(2**octaves).astype(int))
        earlier = np.concatenate([np.arange(count - gap) for gap in gaps])
        later = np.concatenate([np.arange(gap, count) for gap in gaps])
        delays, heights = np.empty((2, len(earlier)))

        def compare(first: int) -> None:
            batch = slice(first, first + BATCH)
            products = self.spectra[later[batch]] * self.spectra[earlier[batch]].conj()
            delays[batch], heights[batch] = _highest_peaks(products)

        parallel_map(compare, range(0, len(earlier), BATCH))
        rebalancing = (self.balances[later] - self.balances[earlier]) / BALANCE_SPREAD
        heights /= np.sqrt(1 + rebalancing**4)

        best = np.full(count, LEAST_HEIGHT, float)
        np.maximum.at(best, earlier, heights)
        np.maximum.at(best, later, heights)
        similarities = heights / np.maximum(best[earlier], best[later])
        growths = self.lags[later] - self.lags[earlier] + delays
        pairs = Pairs(self.times, earlier, later, growths, heights, similarities)
        return pairs[heights > LEAST_HEIGHT]

    def middle_lag(self, known: np.ndarray) -> float:
        """The centre of the sources' lags, once each block's `known` lag is taken away."""
        power = abs(np.fft.ifft(self.spectra, STFT.fft_size)) ** 2
        blocks, delays = np.nonzero(power > power.max(axis=1, keepdims=True) / 2)
        lags = (self.lags - known)[blocks] + _signed(delays, STFT.fft_size)
        if not len(lags):
            return float(np.median(self.lags - known))
        weights = power[blocks, delays] ** 2
        return float(np.quantile(lags, [0.1, 0.9], weights=weights, method="inverted_cdf").mean())


def cross_spectra(signal: np.ndarray, other: np.ndarray, stft: Stft) -> np.ndarray:
    """(frame, bin). Their correlation peaks at the delay of `other`."""
    spectra = stft.analyse(np.stack([signal, other], axis=1))
    return spectra[1] * spectra[0].conj()


def _highest_peaks(products: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The delay and height of each (pair, bin)'s correlation peak, between samples."""
    size = 2 * STFT.fft_size
    correlations = irfft(products, size)
    delays = (_signed(correlations.argmax(axis=1), size) / 2).astype(np.float32)
    magnitudes, phases = abs(products), np.angle(products)
    for _ in range(2):  # Newton's method
        turned = phases + delays[:, None] * FREQUENCIES
        in_phase = magnitudes * np.cos(turned)
        slopes = (magnitudes * np.sin(turned)) @ FREQUENCIES
        delays -= np.clip(slopes / np.maximum(in_phase @ FREQUENCIES**2, 1e-9), -0.3, 0.3)
    return delays, in_phase.sum(axis=1)


def _signed(indices: np.ndarray, size: int) -> np.ndarray:
    return (indices + size // 2) % size - size // 2
