"""How much sound stems still share, judged from the stems alone.

Sound that two stems share has the same phase difference in neighbouring frequency bins. So in a
narrow band of one frame, the cross-spectra of the band's two halves point the same way, and their
sum is longer than their difference. For unrelated stems the two are about equally long,
however much the stems overlap in time and pitch.

Sound that has no steady phase, such as reverberation or a source that moves, escapes that test.
But it makes the stems *coincide*: they fill the same points more than when shifted in time.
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
    # The magnitude of all points, and its leading stem's share: (as they are | shifted, 2).
    leading: np.ndarray

    @classmethod
    def of(cls, stems: np.ndarray, sample_rate: int) -> "Sharing":
        """For (sample, source), at a level that float32 can square."""
        count = stems.shape[1]
        shared, energy, leading = np.zeros((count, count)), np.zeros(count), np.zeros((2, 2))
        for spectra in _spectra(stems, sample_rate):
            # (half, bin, source, patch). A patch is a band of a frame.
            bands = spectra.reshape(count, -1, 2, _HALF_BAND).transpose(2, 3, 0, 1).copy()
            lower, upper = np.einsum("hfap,hfbp->habp", bands, bands.conj())
            shared += (abs(lower + upper) - abs(lower - upper)).sum(axis=2)
            energy += np.einsum("aap->a", lower + upper).real
            power = abs(spectra[..., : spectra.shape[2] // 2]) ** 2
            shifted = [np.roll(own, n * len(own) // count, axis=0) for n, own in enumerate(power)]
            leading += [_leading(power), _leading(np.array(shifted))]
        np.fill_diagonal(shared, 0)
        return cls(shared, energy, leading)

    def __add__(self, other: "Sharing") -> "Sharing":
        return Sharing(
            self.shared + other.shared, self.energy + other.energy, self.leading + other.leading
        )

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

    @property
    def coincidence(self) -> float:
        """How much less of a point its leading stem has than it would by chance."""
        own, shifted = self.leading[:, 1] / (self.leading[:, 0] + 1e-30)
        return float(shifted - own)


def _leading(power: np.ndarray) -> tuple[float, float]:
    size = np.sqrt(power.sum(axis=0)) + 1e-20
    return size.sum(), (power.max(axis=0) / size).sum()


def _spectra(stems: np.ndarray, sample_rate: int) -> Iterator[np.ndarray]:
    """A few frames at a time, as (source, frame, bin), in a whole number of bands."""
    stft = Stft.lasting(_FRAME_SECONDS, sample_rate)
    frame, hop = stft.window, stft.hop
    first, last = _LOWEST_HZ * frame // sample_rate, _HIGHEST_HZ * frame // sample_rate
    bands = max(min(last, frame // 2) - first, 0) // (2 * _HALF_BAND)
    for start in range(0, len(stems) - frame + 1, _FRAMES_AT_ONCE * hop):
        spectra = stft.analyse_inside(stems[start : start + (_FRAMES_AT_ONCE + 1) * hop])
        yield spectra[:, :, first : first + bands * 2 * _HALF_BAND]
