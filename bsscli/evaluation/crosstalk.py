"""How much sound stems still share, judged from the stems alone.

Sound that two stems share has the same phase difference in neighbouring frequency bins. So in a
narrow band of one frame, the cross-spectra of the band's two halves point the same way, and their
sum is longer than their difference. For unrelated stems the two are about equally long,
however much the stems overlap in time and pitch.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bsscli.dsp.stft import Stft

HIGH = 0.05  # chosen with benchmarks/verdict.py
SHORTEST_SECONDS = 2  # in less, chance alone can pass HIGH
_FRAME_SECONDS = 0.256
_HALF_BAND = 4  # bins
_FRAMES_AT_ONCE = 16
_LOWEST_HZ, _HIGHEST_HZ = 60, 8000


@dataclass(frozen=True)
class Sharing:
    """The energy that stems have in common, and their own. Those of several parts add up."""

    shared: np.ndarray  # (source, source), with zeros on the diagonal
    energy: np.ndarray  # (source,)

    @classmethod
    def of(cls, stems: np.ndarray, sample_rate: int) -> "Sharing":
        """For (sample, source), at a level that float32 can square."""
        count = stems.shape[1]
        shared, energy = np.zeros((count, count)), np.zeros(count)
        for bands in _half_bands(stems, sample_rate):
            lower, upper = np.einsum("hfap,hfbp->habp", bands, bands.conj())
            shared += (abs(lower + upper) - abs(lower - upper)).sum(axis=2)
            energy += np.einsum("aap->a", lower + upper).real
        np.fill_diagonal(shared, 0)
        return cls(shared, energy)

    def __add__(self, other: "Sharing") -> "Sharing":
        return Sharing(self.shared + other.shared, self.energy + other.energy)

    @property
    def crosstalk(self) -> float:
        """The mean of what each stem shares with its nearest other. No stem's gain matters."""
        scale = np.sqrt(np.outer(self.energy, self.energy))
        coherence = np.divide(self.shared, scale, out=np.zeros_like(scale), where=scale > 0)
        return round(float(coherence.max(axis=1).mean()), 4)

    @property
    def audible_crosstalk(self) -> float:
        """The same as a share of all the sound, so that a faint leak in a pause counts little."""
        return float(self.shared.max(axis=1).sum() / (self.energy.sum() or 1))


def _half_bands(stems: np.ndarray, sample_rate: int) -> Iterator[np.ndarray]:
    """A few frames at a time, as (half, bin, source, patch). A patch is a band of a frame."""
    stft = Stft.lasting(_FRAME_SECONDS, sample_rate)
    frame, hop = stft.window, stft.hop
    first, last = _LOWEST_HZ * frame // sample_rate, _HIGHEST_HZ * frame // sample_rate
    bands = max(min(last, frame // 2) - first, 0) // (2 * _HALF_BAND)
    for start in range(0, len(stems) - frame + 1, _FRAMES_AT_ONCE * hop):
        spectra = stft.analyse_inside(stems[start : start + (_FRAMES_AT_ONCE + 1) * hop])
        patches = spectra[:, :, first : first + bands * 2 * _HALF_BAND]
        patches = patches.reshape(len(spectra), -1, 2, _HALF_BAND)
        yield np.ascontiguousarray(patches.transpose(2, 3, 0, 1))
