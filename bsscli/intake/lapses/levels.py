"""One pass that measures each channel's level in a few bands, moment by moment."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bsscli.dsp.spans import cut, find_runs, merged_spans
from bsscli.dsp.stft import Stft, quick_size
from bsscli.dsp.views import Decimated, block_length
from bsscli.intake.lapses.unison import Unison
from bsscli.kernels.threads import parallel_stream
from bsscli.progress import OnProgress
from bsscli.recording import Recording, read_padded

SCAN_RATE = 12000  # at least; the recording is decimated towards it
WINDOW_SECONDS = 0.064
BAND_EDGES = (30, 100, 300, 1000, 3000)  # Hz; the last band goes on to the top
BASS_BANDS = 2
AUDIBLE = -20  # dB above a channel's loud moments
PEAK_HEADROOM = 12  # dB: the most by which the loudest hundredth is above the loud moments
SHORTEST_FLAT = 0.003  # seconds of one value, on end
CLIPPED_LEVEL = 0.5  # of the RMS; a flat run further from zero is clipping
FAINTEST = 1e-12  # of the mean power
SAMPLE_RUNS, SAMPLE_RUN = 24, 16  # and the frames in each
TAPER_POWER = 3 / 8  # of a Hann window


@dataclass(frozen=True)
class Levels:
    """Frame n is the window that begins at sample `n * stft.hop` of `recording`."""

    recording: Decimated
    stft: Stft
    decibels: np.ndarray  # (channel, band, frame)
    flats: list[list[range]]  # for each channel, the samples at which it stands still
    shares_out: np.ndarray  # (channel, frame), as `Unison` gives them

    @cached_property
    def loud(self) -> np.ndarray:
        """(channel,): the level of each channel's loud moments, even if it is mostly pauses."""
        often, seldom = np.quantile(self._above_bass(), [0.9, 0.99], axis=1)
        return np.maximum(often, seldom - PEAK_HEADROOM)

    @cached_property
    def loudness(self) -> np.ndarray:
        """(channel, frame): in dB above `loud`."""
        return self._above_bass() - self.loud[:, None]

    @property
    def shortest_flat(self) -> int:
        """In samples at the full rate."""
        return _shortest_flat(self.recording) * self.recording.factor

    @property
    def band_of_bins(self) -> np.ndarray:
        """(bin,): each bin's band; -1 below the first."""
        edges = _first_bins(self.stft, self.recording.sample_rate)
        return np.searchsorted(edges, np.arange(self.stft.bins), side="right") - 1

    def spectra(self, frames: range) -> np.ndarray:
        """(channel, frame, bin)"""
        return self.stft.analyse_inside(_read_frames(self.recording, self.stft, frames))

    def samples_of(self, frames: range) -> range:
        """What the frames cover of the recording at its full rate."""
        hop, factor = self.stft.hop, self.recording.factor
        return range(frames.start * hop * factor, (frames.stop + 1) * hop * factor)

    def frames_of(self, samples: range) -> slice:
        """The frames that touch these samples of the recording at its full rate."""
        hop = self.stft.hop * self.recording.factor
        return slice(max(samples.start // hop - 1, 0), -(-samples.stop // hop))

    def mask_of(self, spans: list[list[range]]) -> np.ndarray:
        """(list, frame): the frames that touch the spans of each list."""
        mask = np.zeros((len(spans), self.decibels.shape[2]), bool)
        for row, own in zip(mask, spans, strict=True):
            for span in own:
                row[self.frames_of(span)] = True
        return mask

    def _above_bass(self) -> np.ndarray:
        """In the bass, wind would set the scale."""
        return 10 * np.log10((10 ** (self.decibels[:, BASS_BANDS:] / 10)).sum(axis=1))


def measure_levels(recording: Recording, on_progress: OnProgress) -> Levels:
    """`recording` has a mean power of about 1 on each channel."""
    coarse = Decimated(recording, max(1, recording.sample_rate // SCAN_RATE))
    window = quick_size(WINDOW_SECONDS * coarse.sample_rate)
    stft = Stft(window, window // 2, window)
    edges = _first_bins(stft, coarse.sample_rate)
    frames = max(coarse.length // stft.hop - 1, 1)
    decibels = np.empty((coarse.channels, len(edges), frames), np.float32)
    unison = Unison(_sample(coarse, stft, frames), coarse.sample_rate / window)
    shares_out = np.empty((coarse.channels, frames), np.float32)
    flats: list[list[range]] = [[] for _ in range(coarse.channels)]
    step = max(block_length(2 * coarse.channels) // stft.hop, 1)

    def measure_block(first: int) -> tuple[int, list[list[range]]]:
        block = range(first, min(first + step, frames))
        samples = _read_frames(coarse, stft, block)
        spectra = stft.analyse_inside(samples)
        shares_out[:, block.start : block.stop] = unison.shares_out(spectra)
        powers = np.add.reduceat(abs(spectra) ** 2, edges, axis=2)
        powers = powers.swapaxes(1, 2) / (TAPER_POWER * window / 2) + FAINTEST
        decibels[..., block.start : block.stop] = 10 * np.log10(powers)
        return block.stop, [_flat_runs(signal, first * stft.hop, coarse) for signal in samples.T]

    for done, runs in parallel_stream(measure_block, range(0, frames, step)):
        for found, more in zip(flats, runs, strict=True):
            found += more
        on_progress("Looking for gaps and bumps", done, frames)
    return Levels(coarse, stft, decibels, [merged_spans(found) for found in flats], shares_out)


def loudest_other(levels: np.ndarray) -> np.ndarray:
    """For each channel along the first axis, the highest level among the rest."""
    second, first = np.partition(levels, -2, axis=0)[-2:]
    return np.asarray(np.where(levels == first, second, first))


def neighbours(values: np.ndarray) -> np.ndarray:
    """The frames before, at and after each frame of the last axis, along a new first axis."""
    padded = np.concatenate([values[..., :1], values, values[..., -1:]], axis=-1)
    return np.stack([padded[..., :-2], values, padded[..., 2:]])


def _sample(recording: Recording, stft: Stft, frames: int) -> np.ndarray:
    """The spectra of short runs of frames from all over the recording."""
    runs = cut([range(frames)], SAMPLE_RUN)
    chosen = runs[:: -(-len(runs) // SAMPLE_RUNS)]
    return np.hstack([stft.analyse_inside(_read_frames(recording, stft, run)) for run in chosen])


def _first_bins(stft: Stft, sample_rate: int) -> np.ndarray:
    """Of each band. The two lowest bins would hear a DC offset."""
    bins = np.round(np.array(BAND_EDGES) * stft.window / sample_rate).astype(int)
    return bins.clip(2, stft.bins - 1)


def _read_frames(recording: Recording, stft: Stft, frames: range) -> np.ndarray:
    return read_padded(recording, frames.start * stft.hop, (frames.stop + 1) * stft.hop)


def _shortest_flat(coarse: Decimated) -> int:
    return max(round(SHORTEST_FLAT * coarse.sample_rate), 8)


def _flat_runs(signal: np.ndarray, start: int, coarse: Decimated) -> list[range]:
    """With a sample more at each end, of which decimation may have hidden a part."""
    return [
        range(max(start + run.start - 1, 0) * coarse.factor, (start + run.stop + 2) * coarse.factor)
        for run in find_runs(signal[1:] == signal[:-1], _shortest_flat(coarse))
        if abs(signal[run.start]) < CLIPPED_LEVEL
    ]
