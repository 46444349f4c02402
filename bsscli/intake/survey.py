"""One pass over a recording that finds each channel's level, DC offset and faults."""

from dataclasses import dataclass

import numpy as np

from bsscli.dsp.spans import find_runs
from bsscli.dsp.views import View, block_length
from bsscli.errors import InputError
from bsscli.kernels.threads import parallel_map, parallel_stream, pieces
from bsscli.options import Options
from bsscli.progress import OnProgress
from bsscli.recording import Recording

CELL_SECONDS = 0.1
TURNED_AT_ONCE = 2**12  # samples; they stay in the cache while each channel is picked out
SMALLEST_DC = 0.03  # of the channel's RMS; less does no harm
CLIPPED_SHARE = 1e-4  # of the samples; an unclipped channel reaches its extremes once


@dataclass(frozen=True)
class Survey:
    """Arrays are (channel,). Only `peak` is in the recording's units, so nothing overflows."""

    peak: np.ndarray  # the largest magnitude; 1 for a channel of zeros
    dc: np.ndarray  # in units of `peak`
    rms: np.ndarray  # in units of `peak`, without the DC offset
    constant: np.ndarray  # bool
    clipped: np.ndarray  # the share of samples that are clipped
    cell: int  # samples
    powers: np.ndarray  # (cell, channel), in units of the channel's mean power

    @property
    def decibels(self) -> np.ndarray:
        return 20 * (np.log10(self.peak) + np.log10(self.rms))


def survey_recording(recording: Recording, options: Options, on_progress: OnProgress) -> Survey:
    """`recording` holds the channels that `options` chose. Refuses NaN and infinity."""
    cell = max(16, round(CELL_SECONDS * recording.sample_rate))
    step, measures = block_length(recording.channels, cell), []

    def measure_block(start: int) -> list[np.ndarray]:
        block = recording.read(start, min(start + step, recording.length))
        _check_finite(block, start, recording.sample_rate, options)
        whole, signals = len(block) // cell * cell, np.ascontiguousarray(block.T)
        parts = signals[:, :whole].reshape(len(signals), -1, cell), signals[:, None, whole:]
        return [_measure(cells) for cells in parts if cells.size]

    starts = range(0, recording.length, step)
    for start, measured in zip(starts, parallel_stream(measure_block, starts), strict=True):
        measures += measured
        on_progress("Checking the recording", min(start + step, recording.length), recording.length)
    return _summarise(np.concatenate(measures, axis=1), cell, recording.length)


def _check_finite(block: np.ndarray, start: int, sample_rate: int, options: Options) -> None:
    finite = np.isfinite(block)
    if finite.all():
        return
    sample, column = divmod(int(finite.argmin()), block.shape[1])
    channel = options.channels[column] if options.channels else column
    raise InputError(
        f"{options.name_channels([channel])} holds "
        f"{'NaN' if np.isnan(block[sample, column]) else 'infinity'} at "
        f"{(start + sample) / sample_rate:.3f} s (sample {start + sample}). "
        "Export the recording again, or replace such samples with silence."
    )


def _measure(cells: np.ndarray) -> np.ndarray:
    """(channel, cell, sample) -> (measure, cell, channel), as `_summarise` unpacks them."""
    low, high = cells.min(axis=2), cells.max(axis=2)
    at_low = np.count_nonzero(cells == low[..., None], axis=2)
    at_high = np.count_nonzero(cells == high[..., None], axis=2)
    peak = _peak(low, high)
    scaled = cells / peak[..., None]
    mean = scaled.mean(axis=2)
    scaled -= mean[..., None]
    deviation = np.sqrt(np.vecdot(scaled, scaled) / cells.shape[2])
    return np.stack([low, high, at_low, at_high, mean * peak, deviation * peak]).swapaxes(1, 2)


def _summarise(measures: np.ndarray, cell: int, length: int) -> Survey:
    lows, highs, at_low, at_high, means, deviations = measures
    low, high = lows.min(axis=0), highs.max(axis=0)
    peak = _peak(low, high)
    means, variances = means / peak, (deviations / peak) ** 2

    # Digital silence carries no DC offset and says nothing about the level.
    sounding = (lows != 0).any(axis=1) | (highs != 0).any(axis=1)
    weights = sounding * np.minimum(cell, length - cell * np.arange(len(lows)))
    weights = weights / max(weights.sum(), 1)
    dc = _dc_offset(means, variances, weights[:, None] * ((lows != 0) | (highs != 0)))
    power = np.maximum(weights @ (variances + (means - dc) ** 2), 1e-32)

    # Samples at an extreme of exactly zero are silence, not clipping.
    at_extremes = (at_low * (lows == low) * (low != 0)).sum(axis=0)
    at_extremes += (at_high * (highs == high) * (high != 0)).sum(axis=0)
    clipped = np.where(at_extremes > max(10, CLIPPED_SHARE * length), at_extremes / length, 0)
    return Survey(peak, dc, np.sqrt(power), low == high, clipped, cell, variances / power)


def _dc_offset(means: np.ndarray, variances: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The mean in the pauses. A lopsided waveform has a mean too, but only while it sounds."""

    def average(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return (values * weights).sum(axis=0) / (weights.sum(axis=0) + 1e-300)

    power = average(variances, weights)
    in_pauses = weights / (variances + 1e-4 * power + 1e-100)
    dc = average(means, in_pauses)
    stands_out = dc**2 > np.maximum(average(variances, in_pauses) / 4, SMALLEST_DC**2 * power)
    return dc * stands_out


def _peak(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    peak = np.maximum(-low, high)
    return np.where(peak > 0, peak, 1)


class Levelled(View):
    """Each channel at a mean power of 1, and without its DC offset."""

    def __init__(self, recording: Recording, survey: Survey) -> None:
        super().__init__(recording)
        self.survey = survey

    def read(self, start: int, stop: int) -> np.ndarray:
        # Channel after channel in memory: NumPy is slow along an axis of two or three.
        block, survey = self.recording.read(start, stop), self.survey
        signals = np.empty((self.channels, stop - start))
        has_dc = self._has_dc(block) if survey.dc.any() else None

        def fill(piece: slice) -> None:
            for first in range(piece.start, piece.stop, TURNED_AT_ONCE):
                part = slice(first, min(first + TURNED_AT_ONCE, piece.stop))
                np.divide(block[part].T, survey.peak[:, None], out=signals[:, part], order="C")
            if has_dc is not None:
                signals[:, piece] -= survey.dc[:, None] * has_dc[piece]
            signals[:, piece] /= survey.rms[:, None]

        parallel_map(fill, pieces(len(block), (self.channels + 1) // 2))
        return signals.T

    @staticmethod
    def _has_dc(block: np.ndarray) -> np.ndarray:
        """(sample,): digital silence has none."""
        has_dc = np.ones(len(block), bool)
        for silence in find_runs(np.count_nonzero(block, axis=1) == 0, shortest=16):
            has_dc[silence.start : silence.stop] = False
        return has_dc
