"""The short-time Fourier transform, and its inverse to the exact length."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product

import numpy as np

from bsscli.kernels.fourier import add_frames, fill_spectra, frames_of
from bsscli.kernels.smoothing import smooth_bins
from bsscli.kernels.threads import parallel_map, pieces

TAPER_PEDESTALS = {"hann": 0.5, "hamming": 0.54}
HANN_POWER = 3 / 8  # what spectra keep of the signal's power
_QUICK_SIZES = np.unique(np.outer(np.outer(2 ** np.arange(4, 28), [1, 3, 9, 27]), [1, 5, 25, 125]))


def quick_size(samples: float, *, at_least: bool = False) -> int:
    """The nearest multiple of 16 whose only prime factors are 2, 3 and 5: quick to transform."""
    sizes = _QUICK_SIZES[_QUICK_SIZES.searchsorted(samples) :] if at_least else _QUICK_SIZES
    return int(sizes[abs(sizes - samples).argmin()])


@dataclass(frozen=True)
class Stft:
    window: int
    hop: int
    fft_size: int
    taper: str = "hann"

    @classmethod
    def lasting(cls, seconds: float, sample_rate: int, overlap: int = 2) -> "Stft":
        """The window is the power of two nearest that duration. `overlap` frames cover a sample."""
        window = 2 ** max(4, round(np.log2(seconds * sample_rate)))
        return cls(window, window // overlap, window)

    @classmethod
    def of_about(cls, samples: float, overlap: int = 2) -> "Stft":
        """The same, with the nearest window that is quick to transform."""
        window = quick_size(samples)
        return cls(window, window // overlap, window)

    @property
    def bins(self) -> int:
        return self.fft_size // 2 + 1

    @property
    def overlap(self) -> int:
        """The most frames that cover one sample."""
        return -(-self.window // self.hop)

    @property
    def lead(self) -> int:
        """Zeros put before the signal, so that its first sample is covered like any other."""
        return self.window - self.hop

    def frames(self, length: int) -> int:
        return -(-(self.lead + length) // self.hop)

    def middles(self, frames: int) -> np.ndarray:
        """The sample in the middle of each of the first frames that `analyse` gives."""
        return np.arange(frames) * self.hop - self.lead + self.window / 2

    def frames_with(self, is_marked: np.ndarray) -> np.ndarray:
        """(sample, channel) to (channel, frame): the share of each frame's samples so marked."""
        starts = np.arange(self.frames(len(is_marked))) * self.hop - self.lead
        ends = np.clip([starts, starts + self.window], 0, len(is_marked))
        counts = [np.diff(np.flatnonzero(own).searchsorted(ends), axis=0)[0] for own in is_marked.T]
        return np.array(counts) / (ends[1] - ends[0])

    def analyse(self, signal: np.ndarray) -> np.ndarray:
        """(sample, channel) to complex64 (channel, frame, bin), which `synthesise` inverts."""
        return self._transform(signal, self.lead, self.frames(len(signal)))

    def analyse_inside(self, signal: np.ndarray) -> np.ndarray:
        """For measuring: only the frames that lie wholly inside the signal, but at least one."""
        frames = max(len(signal) - self.window, 0) // self.hop + 1
        return self._transform(signal[: (frames - 1) * self.hop + self.window], 0, frames)

    def _transform(self, signal: np.ndarray, lead: int, frames: int) -> np.ndarray:
        channels, taper = signal.shape[1], self._analysis_taper
        spectra: np.ndarray = np.empty((channels, frames, self.bins), np.complex64)

        def fill(task: tuple[slice, slice]) -> None:
            some, part = task
            count, first = part.stop - part.start, part.start * self.hop - lead
            length = (count - 1) * self.hop + self.fft_size
            inside = signal[max(first, 0) : max(first + length, 0), some].T
            samples = np.zeros((len(inside), length), np.float32)
            samples[:, max(-first, 0) :][:, : inside.shape[1]] = inside
            fill_spectra(frames_of(samples, self.fft_size, self.hop), taper, spectra[task])

        groups = pieces(channels, frames * self.fft_size // 3)
        parallel_map(fill, product(groups, self._pieces(frames)))
        return spectra

    def synthesise(self, spectra: np.ndarray, length: int) -> np.ndarray:
        """(channel, frame, bin) to float32 (sample, channel)."""
        channels, frames, _ = spectra.shape
        taper = self._synthesis_taper
        tasks = list(product(range(channels), self._pieces(frames)))

        def overlap_add(task: tuple[int, slice]) -> np.ndarray:
            samples = np.zeros((len(spectra[task]) - 1) * self.hop + self.fft_size, np.float32)
            add_frames(spectra[task], taper, frames_of(samples, self.fft_size, self.hop))
            return samples

        signal = np.zeros((channels, frames * self.hop + self.fft_size), np.float32)
        for (channel, part), samples in zip(tasks, parallel_map(overlap_add, tasks), strict=True):
            signal[channel, part.start * self.hop :][: len(samples)] += samples
        return signal[:, self.lead : self.lead + length].T

    def taper_overlap(self) -> np.ndarray:
        """The taper's autocorrelation, 1 at lag 0, laid out in a circle of twice the FFT size."""
        taper = _taper(self.taper, self.window)
        overlap = np.fft.irfft(abs(np.fft.rfft(taper, 2 * self.fft_size)) ** 2)
        return overlap / overlap[0]

    def _pieces(self, frames: int) -> list[slice]:
        return pieces(frames, self.fft_size // 3)

    @cached_property
    def _analysis_taper(self) -> np.ndarray:
        return self._padded(_taper(self.taper, self.window))

    @cached_property
    def _synthesis_taper(self) -> np.ndarray:
        """The taper that makes overlap-add the least-squares inverse."""
        taper = _taper(self.taper, self.window)
        phase = np.arange(self.window) % self.hop
        return self._padded(taper / np.bincount(phase, taper**2)[phase])

    def _padded(self, taper: np.ndarray) -> np.ndarray:
        return np.append(taper, np.zeros(self.fft_size - self.window)).astype(np.float32)


def local_power(spectra: np.ndarray, bins: int = 1) -> np.ndarray:
    """(frame, bin): averaged with the frames on either side, and so many bins each way."""
    power = np.pad(smooth_bins(spectra.real**2 + spectra.imag**2, bins), ((1, 1), (0, 0)), "edge")
    return (power[:-2] + power[1:-1] + power[2:]) / 3


@lru_cache(maxsize=16)
def _taper(name: str, window: int) -> np.ndarray:
    if name == "sine":  # at half overlap, synthesis is then the transpose of analysis
        return np.sin(np.pi * np.arange(window) / window)
    pedestal = TAPER_PEDESTALS[name]
    return pedestal - (1 - pedestal) * np.cos(2 * np.pi * np.arange(window) / window)
