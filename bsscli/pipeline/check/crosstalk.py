"""How much sound stems still share, judged from the stems alone.

Sound that two stems share has the same phase difference in neighbouring frequency bins. So in a
narrow band of one frame, the cross-spectra of the band's two halves point the same way, and their
sum is longer than their difference. For unrelated stems the two are about equally long,
however much the stems overlap in time and pitch.

Sound that has no steady phase, such as reverberation or a source that moves, escapes that test.
But it makes the stems *coincide*: they fill the same points more than when shifted in time.

Stems whose low bands are swapped share nothing. But a stem then leads in the low band just when
another leads above it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from bsscli.dsp.stft import Stft

HIGH = 0.05  # chosen with benchmarks/verdict.py
SHORTEST_SECONDS = 2  # in less, chance alone can pass HIGH
_FRAME_SECONDS = 0.256
_HALF_BAND = 4  # bins
_FRAMES_AT_ONCE = 16
_FAINT = 0.05  # of the mean frame's power
_LOWEST_HZ, _HIGHEST_HZ = 60, 8000
CUTS_HZ = (250, 500, 1000)  # below which a swap is looked for


@dataclass(frozen=True)
class Sharing:
    """The energy that stems have in common, and their own. Those of several parts add up."""

    shared: np.ndarray  # (source, source), with zeros on the diagonal
    energy: np.ndarray  # (source,)
    # The magnitude of all points, and its leading stem's share: (as they are | shifted, 2).
    leading: np.ndarray
    # For each cut, of every stem below it and then above it:
    sides: np.ndarray  # (cut, 2 x source): the energy
    shares: np.ndarray  # (cut, 2 x source, 2 x source): the scatter of their shares of a frame

    @classmethod
    def of(cls, stems: np.ndarray, sample_rate: int) -> "Sharing":
        """For (sample, source), at a level that float32 can square."""
        count = stems.shape[1]
        shared, energy, leading = np.zeros((count, count)), np.zeros(count), np.zeros((2, 2))
        stft, sides = (
            Stft.lasting(_FRAME_SECONDS, sample_rate),
            [np.zeros((len(CUTS_HZ), 2 * count, 0))],
        )
        bin_hertz = sample_rate / stft.window
        for spectra in _spectra(stems, stft, sample_rate):
            # (source, half, bin, patch). A patch is a band of a frame.
            bands = spectra.reshape(count, -1, 2, _HALF_BAND).transpose(0, 2, 3, 1).copy()
            for n in range(1, count):
                lower, upper = (bands[:n] * bands[n].conj()).sum(axis=2).swapaxes(0, 1)
                shared[n, :n] += (abs(lower + upper) - abs(lower - upper)).sum(axis=1)
            power = abs(spectra) ** 2
            energy += power.sum(axis=(1, 2))
            power = power[..., : power.shape[2] // 2]
            halves = (
                np.split(power, [round((cut - _LOWEST_HZ) / bin_hertz)], 2) for cut in CUTS_HZ
            )
            sides.append(np.array([np.vstack([x.sum(axis=2) for x in both]) for both in halves]))
            shifted = [np.roll(own, n * len(own) // count, axis=0) for n, own in enumerate(power)]
            leading += [_leading(power), _leading(np.array(shifted))]
        frames = np.concatenate(sides, axis=2)
        return cls(
            shared + shared.T, energy, leading, frames.sum(axis=2), _scatter_of_shares(frames)
        )

    def __add__(self, other: "Sharing") -> "Sharing":
        return Sharing(*map(np.add, vars(self).values(), vars(other).values()))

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

    def swaps(self) -> Iterator[tuple[int, float, float]]:
        """For each cut and pair of stems: the cut, a correlation, and a share of the energy.

        The correlation is that of one's lead over the other, below the cut and above it. The
        share is what a swap would misplace: the lesser side of the two.
        """
        count = len(self.energy)
        for cut, sides, scatter in zip(CUTS_HZ, self.sides, self.shares, strict=True):
            for first, second in combinations(np.eye(count), 2):
                leads, both = (np.kron(np.eye(2), first + sign * second) for sign in (-1, 1))
                (below, between), (_, above) = leads @ scatter @ leads.T
                misplaced = (both @ sides).min() / (sides.sum() + 1e-30)
                yield cut, between / np.sqrt(below * above + 1e-30), misplaced


def _scatter_of_shares(frames: np.ndarray) -> np.ndarray:
    """From (cut, side x source, frame). Faint frames count for less."""
    powers = frames.reshape(len(frames), 2, frames.shape[1] // 2, frames.shape[2])
    totals, count = powers.sum(axis=2, keepdims=True), max(frames.shape[2], 1)
    faint = _FAINT * totals.sum(axis=3, keepdims=True) / count + 1e-30
    shares = (powers / (totals + faint)).reshape(frames.shape)
    shares -= shares.sum(axis=2, keepdims=True) / count
    return np.asarray(shares @ shares.mT)


def _leading(power: np.ndarray) -> tuple[float, float]:
    size = np.sqrt(power.sum(axis=0)) + 1e-20
    return size.sum(), (power.max(axis=0) / size).sum()


def _spectra(stems: np.ndarray, stft: Stft, sample_rate: int) -> Iterator[np.ndarray]:
    """A few frames at a time, as (source, frame, bin), in a whole number of bands."""
    frame, hop = stft.window, stft.hop
    first, last = _LOWEST_HZ * frame // sample_rate, _HIGHEST_HZ * frame // sample_rate
    bands = max(min(last, frame // 2) - first, 0) // (2 * _HALF_BAND)
    for start in range(0, len(stems) - frame + 1, _FRAMES_AT_ONCE * hop):
        spectra = stft.analyse_inside(stems[start : start + (_FRAMES_AT_ONCE + 1) * hop])
        yield spectra[:, :, first : first + bands * 2 * _HALF_BAND]
