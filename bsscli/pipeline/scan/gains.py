"""Each channel's gain, DC offset and clipping, and the recording without the first two."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bsscli.dsp.spans import is_digital_silence
from bsscli.dsp.views import View, block_length
from bsscli.recording import Recording

TURNED_AT_ONCE = 2**12  # samples; they stay in the cache while each channel is picked out
SMALLEST_DC = 0.03  # of the channel's RMS; less does no harm to a separation
CLIPPED_SHARE = 1e-4  # of the samples; an unclipped channel reaches its extremes once


class Moments(NamedTuple):
    """Of one block, in units of its `scales`. The first axis is the channel."""

    scales: np.ndarray  # (channel, 1)
    extremes: np.ndarray  # (channel, 2): the lowest and the highest sample
    at_extremes: np.ndarray  # (channel, 2): how many samples have those values
    sizes: np.ndarray  # (cell,)
    means: np.ndarray  # (channel, cell)
    squares: np.ndarray  # (channel, cell): the mean square

    @classmethod
    def of(cls, signals: np.ndarray, scales: np.ndarray, cell: int) -> "Moments":
        extremes = np.stack([signals.min(axis=1), signals.max(axis=1)], axis=1)
        counts = [
            [np.count_nonzero(signal == value) for value in values]
            for signal, values in zip(signals, extremes, strict=True)
        ]
        firsts = np.arange(0, max(signals.shape[1] - cell + 1, 1), cell)
        sizes = np.diff(firsts, append=signals.shape[1])
        cells = (
            signals[:, : firsts[-1]].reshape(len(signals), -1, cell),
            signals[:, None, firsts[-1] :],
        )
        means = np.hstack([np.einsum("mcs->mc", part) for part in cells]) / sizes
        squares = np.hstack([np.vecdot(part, part) for part in cells]) / sizes
        return cls(scales, extremes, np.array(counts), sizes, means, squares)


class Gains(NamedTuple):
    """Arrays are (channel,). Only `peak` is in the recording's units, so nothing overflows."""

    peak: np.ndarray  # the largest magnitude; 1 for a channel of zeros
    dc: np.ndarray  # in units of `peak`
    rms: np.ndarray  # in units of `peak`, without the DC offset
    constant: np.ndarray  # bool
    clipped: np.ndarray  # the share of samples that are clipped

    @property
    def decibels(self) -> np.ndarray:
        return 20 * (np.log10(self.peak) + np.log10(self.rms))

    @classmethod
    def of(cls, blocks: Sequence[Moments], keep_small_dc: bool) -> "Gains":
        extremes = np.array([block.extremes * block.scales for block in blocks])
        overall = np.stack([extremes[..., 0].min(axis=0), extremes[..., 1].max(axis=0)], axis=1)
        peak = np.where(overall.any(axis=1), abs(overall).max(axis=1), 1)
        # A block of zeros has a scale of its own, which may be any times the peak.
        ratios = [np.minimum(block.scales, peak[:, None]) / peak[:, None] for block in blocks]
        means = np.hstack([b.means * ratio for b, ratio in zip(blocks, ratios, strict=True)])
        squares = np.hstack([b.squares * ratio**2 for b, ratio in zip(blocks, ratios, strict=True)])
        variances, sizes = (squares - means**2).clip(0), np.hstack([b.sizes for b in blocks])

        # Digital silence carries no DC offset and says nothing about the level.
        weights = sizes * (squares > 0)
        dc = _dc_offset(means, variances, weights, SMALLEST_DC * keep_small_dc)
        power = np.maximum(_average(variances + (means - dc[:, None]) ** 2, weights), 1e-32)

        # Samples at an extreme of exactly zero are silence, not clipping.
        counts = np.array([block.at_extremes for block in blocks])
        clipped = (counts * (extremes == overall) * (overall != 0)).sum(axis=(0, 2)) / sizes.sum()
        clipped *= clipped > max(10 / sizes.sum(), CLIPPED_SHARE)
        return cls(peak, dc, np.sqrt(power), overall[:, 0] == overall[:, 1], clipped)


def _dc_offset(
    means: np.ndarray, variances: np.ndarray, weights: np.ndarray, smallest: float
) -> np.ndarray:
    """The mean in the pauses. A lopsided waveform has a mean too, but only while it sounds."""
    power = _average(variances, weights)
    in_pauses = weights / (variances + 1e-4 * power[:, None] + 1e-100)
    dc = _average(means, in_pauses)
    return dc * (dc**2 > np.maximum(_average(variances, in_pauses) / 4, smallest**2 * power))


def _average(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return (values * weights).sum(axis=1) / (weights.sum(axis=1) + 1e-300)


class Levelled(View):
    """Each channel at a mean power of 1, and without its DC offset."""

    def __init__(self, recording: Recording, gains: Gains) -> None:
        super().__init__(recording)
        self._gains = gains
        self._factors = 1 / np.maximum(gains.peak * gains.rms, np.finfo(float).tiny)[:, None]

    def read(self, start: int, stop: int) -> np.ndarray:
        # Channel after channel in memory: NumPy is slow along an axis of two or three.
        signals, gains = np.empty((self.channels, stop - start)), self._gains
        # In steps, so that the views below work in the cache.
        step = max(block_length(2 * self.channels), TURNED_AT_ONCE, 4 * self.context)
        for first in range(start, stop, step):
            block = self.recording.read(first, min(first + step, stop))
            target = signals[:, first - start :][:, :step]
            at_once = len(block) if block.flags.f_contiguous else TURNED_AT_ONCE
            for part in (slice(n, n + at_once) for n in range(0, len(block), at_once)):
                np.multiply(block[part].T, self._factors, out=target[:, part], order="C")
        for n in np.flatnonzero(gains.dc):
            signals[n] -= gains.dc[n] / gains.rms[n] * ~is_digital_silence(signals[n])
        return signals.T
