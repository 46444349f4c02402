"""The table that the scan makes: each channel's level in a few bands, frame by frame."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bsscli.dsp.spans import find_runs
from bsscli.dsp.stft import HANN_POWER, Stft
from bsscli.dsp.views import Picked, decimated
from bsscli.pipeline.scan.gains import Gains
from bsscli.recording import Recording

SCAN_RATE = 12000  # Hz, at least; the recording is decimated towards it
WINDOW_SECONDS = 0.064
BAND_EDGES = (30, 100, 300, 1000, 3000)  # Hz; the last band goes on to the top
BASS_BANDS = 2
SHORTEST_FLAT = 0.003  # seconds of one value, on end, which no sound has
AUDIBLE = -20  # dB above a channel's loud moments
PEAK_HEADROOM = 12  # dB: the most by which the loudest hundredth is above the loud moments
SILENCE = 1e-7  # of the power of the recording's loud moments: as good as digital silence


@dataclass(frozen=True)
class Frames:
    """Frame n is the window that begins at sample `n * hop`, decimated by `factor`."""

    stft: Stft
    factor: int
    sample_rate: int
    length: int

    @classmethod
    def of(cls, recording: Recording) -> "Frames":
        rate, factor = recording.sample_rate, max(1, recording.sample_rate // SCAN_RATE)
        return cls(Stft.of_about(WINDOW_SECONDS * rate / factor), factor, rate, recording.length)

    @property
    def hop(self) -> int:
        return self.stft.hop * self.factor

    @property
    def count(self) -> int:
        return max(-(-self.length // self.hop) - 1, 1)

    @property
    def bin_hertz(self) -> float:
        return self.sample_rate / self.factor / self.stft.window

    @property
    def shortest_flat(self) -> int:
        return max(round(SHORTEST_FLAT * self.sample_rate), 8 * self.factor)

    @cached_property
    def band_of_bins(self) -> np.ndarray:
        """(bin,): each bin's band; -1 below the first."""
        return np.searchsorted(self._first_bins, np.arange(self.stft.bins), side="right") - 1

    def read(self, recording: Recording, frames: range) -> np.ndarray:
        """Their samples. The last is held past the end, where a step would be a sound."""
        span = self.samples_of(frames)
        samples, wanted = recording.read(span.start, span.stop), (len(frames) + 1) * self.hop
        if wanted > len(span):
            return np.pad(samples.T, ((0, 0), (0, wanted - len(span))), "edge").T
        return samples

    def band_decibels(self, spectra: np.ndarray) -> np.ndarray:
        """(channel, frame, bin) to (channel, band, frame)."""
        powers = np.add.reduceat(abs(spectra) ** 2, self._first_bins, axis=2).swapaxes(1, 2)
        with np.errstate(divide="ignore"):
            return 10 * np.log10(powers / (HANN_POWER * self.stft.window / 2))

    def samples_of(self, frames: range) -> range:
        return range(frames.start * self.hop, min((frames.stop + 1) * self.hop, self.length))

    def touching(self, samples: range) -> slice:
        return slice(max(samples.start // self.hop - 1, 0), -(-samples.stop // self.hop))

    def mask_of(self, spans: Sequence[list[range]]) -> np.ndarray:
        """(list, frame): the frames that touch the spans of each list."""
        mask = np.zeros((len(spans), self.count), bool)
        for row, own in zip(mask, spans, strict=True):
            for span in own:
                row[self.touching(span)] = True
        return mask

    @property
    def _first_bins(self) -> np.ndarray:
        """Of each band. The two lowest bins would hear a DC offset."""
        return np.round(np.divide(BAND_EDGES, self.bin_hertz)).astype(int).clip(2, self.stft.hop)


@dataclass(frozen=True)
class Levels:
    recording: Recording  # levelled
    gains: Gains
    frames: Frames
    decibels: np.ndarray  # (channel, band, frame), above each channel's mean power
    flats: list[list[range]]  # for each channel, the samples at which it stands still
    mismatch: dict[tuple[int, int], np.ndarray]  # (frame,) for pairs, as `BassCoherence` gives it

    def picked(self, channels: Sequence[int]) -> "Levels":
        rows = list(channels)
        return Levels(
            Picked(self.recording, rows),
            Gains(*(values[rows] for values in self.gains)),
            self.frames,
            self.decibels[rows],
            [self.flats[row] for row in rows],
            {
                (rows.index(m), rows.index(k)): values
                for (m, k), values in self.mismatch.items()
                if m in rows and k in rows
            },
        )

    @cached_property
    def powers(self) -> np.ndarray:
        """(channel, frame)"""
        return (10 ** (self.decibels / 10)).sum(axis=1)

    @cached_property
    def loud(self) -> np.ndarray:
        """(channel,): the level of each channel's loud moments, even if it is mostly pauses."""
        often, seldom = np.quantile(self._above_bass, [0.9, 0.99], axis=1)
        return np.maximum(often, seldom - PEAK_HEADROOM)

    @cached_property
    def loudness(self) -> np.ndarray:
        """(channel, frame): in dB above `loud`."""
        return self._above_bass - self.loud[:, None]

    def spectra(self, frames: range) -> np.ndarray:
        """(channel, frame, bin), for a closer look at a few frames."""
        samples = self.frames.read(self.recording, frames)
        return self.frames.stft.analyse_inside(decimated(samples, self.frames.factor))

    def sounding(self) -> list[range]:
        """The samples at which any channel has sound."""
        power = self.powers.sum(axis=0)
        if not (is_live := power > SILENCE * power.max()).any():
            return []
        runs = find_runs(power > SILENCE * np.quantile(power[is_live], 0.9))
        # Sound that only just touches a run's first or last frame lies in that frame's inner half.
        inner = [range(r.start + (r.start > 0), r.stop - (r.stop < len(power))) for r in runs]
        return [span for run in inner if (span := self.frames.samples_of(run))]

    @cached_property
    def _above_bass(self) -> np.ndarray:
        """In the bass, wind would set the scale."""
        return 10 * np.log10((10 ** (self.decibels[:, BASS_BANDS:] / 10)).sum(axis=1))


def loudest_other(levels: np.ndarray) -> np.ndarray:
    """For each channel along the first axis, the highest level among the rest."""
    second, first = np.partition(levels, -2, axis=0)[-2:]
    return np.asarray(np.where(levels == first, second, first))


def neighbours(values: np.ndarray) -> np.ndarray:
    """The frames before, at and after each frame of the last axis, along a new first axis."""
    padded = np.concatenate([values[..., :1], values, values[..., -1:]], axis=-1)
    return np.stack([padded[..., :-2], values, padded[..., 2:]])
