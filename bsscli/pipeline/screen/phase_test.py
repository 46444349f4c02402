"""The test that tells a fault from a sound: a sound in the room reaches the other microphones too.

A talker close to one microphone sets the channels' levels as far apart as a burst or a mute does.
But what the other microphones get of that talker, however faint, keeps a steady phase.
"""

from dataclasses import dataclass

import numpy as np

from bsscli.dsp.coherence import unit_phasors

MOST_FRAMES = 100  # that are tested at once
# Standard deviations that chance seldom exceeds: in the best of all delays, and in one figure.
CHANCE_OF_ANY_DELAY, CHANCE = 3.2, 3


@dataclass(frozen=True)
class Evidence:
    """The phases between one channel and each of the others, at chosen points of a spectrogram."""

    phasors: np.ndarray  # (other channel, frame, bin): of length 1 at the points, else 0

    @classmethod
    def of(cls, spectra: np.ndarray, channel: int, points: np.ndarray) -> "Evidence":
        """`spectra` is (channel, frame, bin), and `points` a (frame, bin) mask."""
        phasors = unit_phasors(spectra) * points
        return cls(phasors[channel] * np.delete(phasors, channel, axis=0).conj())

    @classmethod
    def pooled(cls, parts: list["Evidence"]) -> "Evidence":
        return cls(np.concatenate([part.phasors for part in parts], axis=1))

    def in_step(self) -> float:
        """How well the phases agree with no delay at all, from 0 to 1."""
        count = np.count_nonzero(self.phasors, axis=(1, 2))
        return float(np.max(abs(self.phasors.sum(axis=(1, 2))) / np.maximum(count, 1)))

    def agreement(self) -> float:
        """How well the phases agree beyond chance, with the best other channel. At most 1."""
        return max(self._at_one_delay(), self._over_time())

    def _at_one_delay(self) -> float:
        """The peak of the GCC-PHAT, which shows a direct path in a few frames."""
        count = max(np.count_nonzero(self.phasors, axis=(1, 2)).max(), 1)
        cross = self.phasors.sum(axis=1)
        peak = abs(np.fft.fft(cross, 4 * cross.shape[1])).max()
        return float(peak / count - CHANCE_OF_ANY_DELAY / np.sqrt(count))

    def _over_time(self) -> float:
        """Each bin against itself in other frames, which shows reverberation and held notes too."""
        pairs = _sum_over_pairs(abs(self.phasors)).clip(1)
        square = _sum_over_pairs(self.phasors) / pairs - CHANCE / np.sqrt(pairs)
        return float(np.sqrt(max(square.max(), 0)))


def busiest_frames(is_chosen: np.ndarray, run: range) -> range:
    """The part of a run of frames, short enough to test at once, with the most chosen ones."""
    if len(run) <= MOST_FRAMES:
        return run
    counts = np.convolve(is_chosen[run.start : run.stop], np.ones(MOST_FRAMES), "valid")
    return run[int(counts.argmax()) :][:MOST_FRAMES]


def _sum_over_pairs(values: np.ndarray) -> np.ndarray:
    """Re Σ v[t, f] v*[u, f] over all bins, and all frames t and u that share no samples."""
    earlier = values.cumsum(axis=1)[:, :-2]
    return np.einsum("ctf,ctf->c", values[:, 2:], earlier.conj()).real
