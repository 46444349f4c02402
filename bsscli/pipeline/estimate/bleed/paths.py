"""The paths by which each source bleeds into the other tracks, and the filters that undo them.

With `s[k]` the sound that belongs to track k, as its own microphone hears it, each bin of the
tracks is `x = H s`. The diagonal of `H` is 1, and `H[n, k]` is the path from k into track n.
The bleed is then `x - s = (I - H⁻¹) x`.
"""

from dataclasses import dataclass

import numpy as np

from bsscli.dsp.coherence import gcc_phat
from bsscli.dsp.stft import Stft, quick_size
from bsscli.kernels import matrices
from bsscli.kernels.filtering import filter_spectra
from bsscli.kernels.fourier import add_frames, fill_spectra, frames_of
from bsscli.kernels.threads import parallel_map, pieces

TRIP_HERTZ = 4000  # round trips are measured in the four octaves or so below this


@dataclass(frozen=True)
class Paths:
    stft: Stft
    mixing: np.ndarray  # `H`: (track, source, bin)

    def only(self, allowed: np.ndarray) -> "Paths":
        """With 0 for every path that is not `allowed`, which is (track, source)."""
        kept = allowed | np.eye(len(allowed), dtype=bool)
        return Paths(self.stft, self.mixing * kept[:, :, None])

    def at_lower_rate(self, most: int) -> tuple["Paths", int]:
        """The low bins alone, and the factor, up to `most`, by which their rate is lower."""
        size = self.stft.fft_size
        factor = max(n for n in range(1, max(most, 1) + 1) if size % (4 * n) == 0)
        stft = Stft(size // factor, size // factor // 2, size // factor)
        return Paths(stft, np.ascontiguousarray(self.mixing[..., : stft.bins])), factor

    def bleed(self, samples: np.ndarray) -> np.ndarray:
        """What the others put into each track: (sample, track), like `samples`."""
        return convolve(self._identity - matrices.inverse(self.mixing), samples)

    def spill_into(self, tracks: np.ndarray, samples: np.ndarray) -> np.ndarray:
        """Nearly the same for some `tracks`, without a look at what those hold themselves."""
        return convolve((self.mixing - self._identity)[tracks], samples)

    def round_trips(self, sample_rate: int) -> tuple[np.ndarray, np.ndarray]:
        """The gain in dB and the delay in seconds of `H[n, k] H[k, n]`: both (track, track).

        The tracks' gains and time offsets cancel in it. With a microphone each it is weak and long.
        """
        bin_hertz = sample_rate / self.stft.fft_size
        high = min(round(TRIP_HERTZ / bin_hertz), self.stft.bins)
        band = self.mixing[..., high // 20 : high]
        trips = band * band.swapaxes(0, 1)
        delays = np.array([gcc_phat(row, bin_hertz)[0] for row in trips])
        return 20 * np.log10(np.median(abs(trips), axis=2) + 1e-30), delays

    @property
    def _identity(self) -> np.ndarray:
        return matrices.identity(*self.mixing.shape[1:])


def unit_diagonal(mixing: np.ndarray) -> np.ndarray:
    """A mixing with each source scaled to be what its own microphone hears."""
    return mixing / mixing.diagonal().T


def convolve(responses: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """(sample, input) to (sample, output), through filters given as (output, input, bin).

    The filters are centred on lag 0 and applied exactly, by overlap-save. Multiplying an STFT by
    them would take twice as long, and weaken their late taps.
    """
    (outputs, inputs, bins), length = responses.shape, len(samples)
    span = 2 * (bins - 1)
    hop = quick_size(span, at_least=True)
    taps = np.zeros((outputs * inputs, 2 * hop), np.float32)
    add_frames(responses.reshape(-1, bins), np.full(span, np.sqrt(2 * hop / span)), taps[:, :span])
    taps[:, :span] = np.roll(taps[:, :span], span // 2, axis=1)
    flat, latter_half = np.ones(2 * hop, np.float32), np.arange(2, dtype="f4").repeat(hop)
    filters = np.empty((outputs, inputs, hop + 1), np.complex64)
    fill_spectra(taps, flat, filters.reshape(len(taps), -1))
    result = np.empty((length, outputs), np.float32, order="F")

    def convolve_frames(frames: slice) -> None:
        count, start = frames.stop - frames.start, frames.start * hop
        first = start + span // 2 - hop
        block = np.zeros((inputs, (count + 1) * hop), np.float32)
        present = samples[max(first, 0) : first + block.shape[1]].T
        block[:, max(-first, 0) :][:, : present.shape[1]] = present
        spectra = np.empty((inputs, count, hop + 1), np.complex64)
        fill_spectra(frames_of(block, 2 * hop, hop), flat, spectra)
        for output, filtered in enumerate(filter_spectra(filters, spectra)):
            heard = np.zeros((count + 1) * hop, np.float32)
            add_frames(filtered, latter_half, frames_of(heard, 2 * hop, hop))
            result[start : start + count * hop, output] = heard[hop:][: length - start]

    parallel_map(convolve_frames, pieces(-(-length // hop), hop * inputs // 12))
    return result
