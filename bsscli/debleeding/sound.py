"""A part of the take in memory, ready to be fitted on or filtered."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bsscli.debleeding.levels import Levels, cell_levels, find_gaps
from bsscli.debleeding.paths import Paths
from bsscli.dsp.spans import find_runs
from bsscli.dsp.stft import Stft
from bsscli.dsp.views import block_length
from bsscli.kernels.threads import parallel_map
from bsscli.recording import Recording

MOST_VALUES = 2**23  # samples x tracks; memory follows it
SHORTEST_SILENCE = 32  # samples
QUIET_CELLS = 0.1  # the share of them that shows a DC offset


@dataclass(frozen=True)
class Sound:
    samples: np.ndarray  # float32 (sample, track), with each track's usual power at 1
    gaps: np.ndarray  # (sample, track): where a track is missing
    sample_rate: int

    @classmethod
    def read(cls, tracks: Recording, levels: Levels, spans: Sequence[range]) -> "Sound":
        """The spans end to end, without any DC offset: that is no sound, and so no bleed."""
        samples = np.empty((sum(map(len, spans)), tracks.channels), np.float32, order="F")
        position, step = 0, block_length(tracks.channels)
        for span in spans:
            for start in span[::step]:
                block = tracks.read(start, min(start + step, span.stop))
                np.divide(block, levels.scales, out=samples[position : position + len(block)])
                position += len(block)
        cells = find_gaps(cell_levels(samples, levels.cell), levels.gated)
        gaps = np.pad(cells.repeat(levels.cell, axis=1), ((0, 0), (0, position % levels.cell)))
        parallel_map(lambda signal: _remove_offset(signal, levels.cell), samples.T)
        return cls(samples, gaps.T, tracks.sample_rate)

    def picked(self, tracks: Sequence[int]) -> "Sound":
        if list(tracks) == list(range(self.samples.shape[1])):
            return self
        return Sound(self.samples[:, tracks], self.gaps[:, tracks], self.sample_rate)

    def between(self, start: int, stop: int) -> "Sound":
        return Sound(self.samples[start:stop], self.gaps[start:stop], self.sample_rate)

    def filled(self, paths: Paths) -> "Sound":
        """With each gap holding the bleed that the track would have had there.

        Left empty, the track would pass for a source that cancels this bleed, and the other
        tracks would be filtered wrongly.
        """
        broken = np.flatnonzero(self.gaps.any(axis=0))
        if not broken.size:
            return self
        samples = self.samples.copy(order="F")
        samples[:, broken] += self.gaps[:, broken] * paths.spill_into(broken, self.samples)
        return replace(self, samples=samples)

    def missing_frames(self, stft: Stft) -> np.ndarray:
        """(track, frame): where a track is missing for over half of the frame."""
        starts = np.arange(stft.frames(len(self.samples))) * stft.hop - stft.lead
        counts = [
            np.diff(np.flatnonzero(gaps).searchsorted([starts, starts + stft.window]), axis=0)[0]
            for gaps in self.gaps.T
        ]
        inside = np.minimum(starts + stft.window, len(self.samples)) - np.maximum(starts, 0)
        return np.array(counts) > inside / 2


def _remove_offset(signal: np.ndarray, cell: int) -> None:
    """The offset is the mean of the quietest cells: a lopsided sound has a mean of its own."""
    cells = signal[: len(signal) // cell * cell].reshape(-1, cell)
    spread = np.ptp(cells, axis=1)
    if (live := spread[spread > 0]).size:
        is_quiet = (spread > 0) & (spread <= np.quantile(live, QUIET_CELLS))
        signal -= are_live(signal) * cells[is_quiet].mean()


def are_live(signal: np.ndarray) -> np.ndarray:
    """For each sample, whether it lies outside digital silence."""
    is_live = np.ones(len(signal), bool)
    for run in find_runs(signal == 0, SHORTEST_SILENCE):
        is_live[run.start : run.stop] = False
    return is_live
