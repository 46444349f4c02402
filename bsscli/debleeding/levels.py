"""Each track's level over the take, and what that tells: silence, gates, gaps, and an excerpt."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bsscli.dsp.filters import peak_gain
from bsscli.dsp.spans import cut, find_runs, merged_spans
from bsscli.dsp.views import block_length
from bsscli.errors import InputError
from bsscli.progress import OnProgress
from bsscli.recording import Recording, read_blocks

CELL_SECONDS = 0.025
AUDIBLE = 1e-3  # of a track's mean power
# A gate shuts a track this much of the time, and this often. A dropout is rarer.
GATED_SHARE, GATED_TIMES, GATED_EVERY_SECONDS = 0.1, 3, 120
PIECE_SECONDS = 6  # of an excerpt: a few of the longest windows
FEWEST_PIECES = 2  # for each track


def cell_length(sample_rate: int) -> int:
    return max(2, round(CELL_SECONDS * sample_rate))


def cell_levels(samples: np.ndarray, cell: int) -> np.ndarray:
    """(sample, track) to (track, cell): the standard deviation in each whole cell."""
    levels = np.empty((samples.shape[1], len(samples) // cell))
    for track, signal in enumerate(samples[: levels.shape[1] * cell].T):
        gain = peak_gain(signal)
        cells = (signal / gain).reshape(-1, cell)
        cells -= cells[:, :1].copy()  # so that a constant comes to exactly 0
        variance = np.einsum("ct,ct->c", cells, cells) / cell - cells.mean(axis=1) ** 2
        levels[track] = gain * np.sqrt(np.maximum(variance, 0))
    return levels


def measure_levels(
    recording: Recording, columns: Sequence[int], names: Sequence[str], on_progress: OnProgress
) -> np.ndarray:
    """`cell_levels` of some channels of a whole file. Refuses NaN and infinity in them."""
    cell, done = cell_length(recording.sample_rate), 0
    parts = [np.zeros((len(columns), 0))]
    for block in read_blocks(recording, block_length(recording.channels, cell)):
        on_progress("measuring levels", done, recording.length)
        block = block[:, columns]
        if not (finite := np.isfinite(block)).all():
            sample, column = divmod(int(finite.argmin()), len(columns))
            raise InputError(
                f"{names[column]} holds NaN or infinity at "
                f"{(done + sample) / recording.sample_rate:.3f} s (sample {done + sample}). "
                "Export the recording again, or replace such samples with silence."
            )
        parts.append(cell_levels(block, cell))
        done += len(block)
    return np.hstack(parts)


def is_gated(levels: np.ndarray) -> bool:
    """Whether a track falls to digital silence again and again, between its sounds."""
    is_shut = np.trim_zeros(levels) == 0
    times = max(GATED_TIMES, len(is_shut) * CELL_SECONDS / GATED_EVERY_SECONDS)
    return bool(len(find_runs(is_shut)) >= times and is_shut.mean() > GATED_SHARE)


def find_gaps(levels: np.ndarray, gated: np.ndarray) -> np.ndarray:
    """(track, cell): where a track that has no gate is dead while another has sound.

    That is a dropout, a muted microphone, or a recorder that was not running. `levels` must be
    relative to each track's usual level.
    """
    return (levels == 0) & ~gated[:, None] & (levels**2 > AUDIBLE).any(axis=0)


@dataclass(frozen=True)
class Levels:
    """The tracks that have any sound, on the common clock."""

    relative: np.ndarray  # (track, cell), each track at mean power 1
    scales: np.ndarray  # (track,): what the samples are divided by for that
    gated: np.ndarray  # (track,)
    cell: int  # samples

    @classmethod
    def of(cls, levels: np.ndarray, gated: np.ndarray, cell: int) -> "Levels":
        peaks = levels.max(axis=1, keepdims=True)
        power = ((levels / peaks) ** 2).sum(axis=1) / (levels > 0).sum(axis=1)
        scales = peaks[:, 0] * np.sqrt(power)
        return cls(levels / scales[:, None], scales, gated, cell)

    def picked(self, tracks: Sequence[int]) -> "Levels":
        rows = list(tracks)
        return Levels(self.relative[rows], self.scales[rows], self.gated[rows], self.cell)

    def choose_excerpt(self, length: int, budget: int) -> list[range]:
        """All `length` samples if `budget` allows, or else each track's clearest turns.

        The tracks choose in turn, so that one who speaks once in an hour is heard as well as any.
        """
        if length <= budget:
            return [range(length)]
        tracks, cells = self.relative.shape
        longest = min(PIECE_SECONDS / CELL_SECONDS, budget / self.cell / tracks / FEWEST_PIECES)
        pieces = cut([range(cells)], max(1, int(longest)))
        power = self.relative**2
        # Loud, and louder than the others. A knock counts for no more than a loud word.
        lead = np.minimum(power, 10) * power / (power.sum(axis=0) + AUDIBLE)
        lead *= 0.01 ** find_gaps(self.relative, self.gated).sum(axis=0)
        scores = np.add.reduceat(lead, [piece.start for piece in pieces], axis=1)
        chosen = []
        for turn in range(min(len(pieces), budget // self.cell // max(map(len, pieces)))):
            best = scores[turn % tracks].argmax()
            scores[:, best] = -1
            chosen.append(range(pieces[best].start * self.cell, pieces[best].stop * self.cell))
        return merged_spans(chosen)
