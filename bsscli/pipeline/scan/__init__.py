"""Step 2: one pass over the recording, for the table of levels that all later steps read."""

from typing import NoReturn

import numpy as np

from bsscli.dsp.filters import peak_gain
from bsscli.dsp.spans import cut, find_runs, merged_spans
from bsscli.dsp.views import block_length, decimated
from bsscli.errors import InputError
from bsscli.kernels.threads import parallel_stream
from bsscli.pipeline.align import Aligned
from bsscli.pipeline.scan.bass_coherence import BassCoherence
from bsscli.pipeline.scan.gains import Gains, Levelled, Moments
from bsscli.pipeline.scan.levels import Frames, Levels
from bsscli.progress import OnProgress

FAINTEST = -120  # dB below a channel's mean power
CELL_HOPS = 3  # a tenth of a second, over which even bass has no mean
CLIPPED_LEVEL = 0.5  # of the RMS; a flat run further from the resting level is clipping
SAMPLE_RUNS, SAMPLE_RUN = 24, 16  # that show the usual coherence, and the frames in each

Flat = tuple[range, float]  # samples at which a channel stands still, and its value there


def scan(aligned: Aligned, on_progress: OnProgress) -> Levels:
    """Refuses NaN and infinity."""
    recording = aligned.recording
    frames = Frames.of(recording)
    runs = cut([range(frames.count)], SAMPLE_RUN)
    sample = [frames.read(recording, run) for run in runs[:: -(-len(runs) // SAMPLE_RUNS)]]
    coherence = BassCoherence(sample, frames)

    def measure(block: range) -> tuple[Moments, np.ndarray, np.ndarray, list[list[Flat]]]:
        signals = frames.read(recording, block).T
        # The last frame reaches into the next block, or past the end.
        end = block.stop * frames.hop if block.stop < frames.count else recording.length
        extremes = np.array([(signal.min(), signal.max()) for signal in signals])
        if not np.isfinite(extremes).all():
            _refuse_not_finite(aligned, int(np.isfinite(extremes).all(axis=1).argmin()))
        scales = np.array([[peak_gain(own)] for own in extremes])
        signals = np.divide(signals, scales, order="C")
        moments = Moments.of(
            signals[:, : end - block.start * frames.hop], scales, CELL_HOPS * frames.hop
        )
        coarse = decimated(signals.T, frames.factor)
        spectra = frames.stft.analyse_inside(coarse)
        recorded = coarse[: len(frames.samples_of(block)) // frames.factor]
        flats = [
            _flats(own, scale, block.start, frames)
            for own, (scale,) in zip(recorded.T, scales, strict=True)
        ]
        return moments, frames.band_decibels(spectra), coherence.mismatch(spectra, scales), flats

    blocks = cut([range(frames.count)], block_length(recording.channels * frames.hop))
    measured = []
    for block, found in zip(blocks, parallel_stream(measure, blocks), strict=True):
        measured.append(found)
        on_progress("Checking the recording", block.stop, frames.count)
    moments, decibels, mismatch, flats = zip(*measured, strict=True)

    # An offset that is too small to matter to stems would still pass for bleed.
    gains = Gains.of(moments, keep_small_dc=not aligned.options.debleed)
    for block_moments, levels in zip(moments, decibels, strict=True):
        scales = np.minimum(block_moments.scales[:, 0], gains.peak) / gains.peak / gains.rms
        levels += 20 * np.log10(scales + 1e-300)[:, None, None]
    return Levels(
        Levelled(recording, gains),
        gains,
        frames,
        np.concatenate(decibels, axis=2).clip(FAINTEST),
        [_at_rest([f for own in flats for f in own[n]], gains, n) for n in range(len(gains.rms))],
        dict(zip(coherence.pairs, np.concatenate(mismatch, axis=1), strict=True)),
    )


def _flats(signal: np.ndarray, scale: float, first: int, frames: Frames) -> list[Flat]:
    """With a sample more at each end, of which decimation may have hidden a part."""
    start, factor = first * frames.stft.hop, frames.factor
    return [
        (
            range(max(start + run.start - 1, 0) * factor, (start + run.stop + 2) * factor),
            scale * signal[run.start],
        )
        for run in find_runs(signal[1:] == signal[:-1], frames.shortest_flat // factor)
    ]


def _at_rest(flats: list[Flat], gains: Gains, channel: int) -> list[range]:
    peak, dc, reach = gains.peak[channel], gains.dc[channel], CLIPPED_LEVEL * gains.rms[channel]
    return merged_spans(
        [run for run, value in flats if not value or abs(value / peak - dc) < reach]
    )


def _refuse_not_finite(aligned: Aligned, index: int) -> NoReturn:
    """The place is looked for in the file itself, since resampling spreads such a sample."""
    number, channel = aligned.take.tracks[aligned.channels[index]]
    file = aligned.take.files[number]
    for block in cut([range(file.length)], block_length(file.channels)):
        signal = file.read(block.start, block.stop)[:, channel]
        for at in np.flatnonzero(~np.isfinite(signal))[:1]:
            raise InputError(
                f"{aligned.name(index)} holds {'NaN' if np.isnan(signal[at]) else 'infinity'} at "
                f"{block[at] / file.sample_rate:.3f} s (sample {block[at]}). "
                "Export the recording again, or replace such samples with silence."
            )
    raise InputError(f"{aligned.name(index)} is too loud to be resampled. Lower its gain first.")
