"""Long filters without their delay: uniformly partitioned convolution, by overlap-save."""

import numpy as np
from scipy import fft

from bsscli.kernels.convolution import PartitionedFilters, in_blocks

FADE_SECONDS = 0.03


def partitioned(taps: np.ndarray, hop: int) -> np.ndarray:
    """(output, channel, tap) as a `Convolver` takes them: (block, output, term, lanes)."""
    outputs, channels, length = taps.shape
    parts = np.pad(taps.astype(np.float32), ((0, 0), (0, 0), (0, -length % hop)))
    spectra = fft.rfft(parts.reshape(outputs, channels, -1, hop), 2 * hop)
    return in_blocks(spectra.swapaxes(1, 2).reshape(outputs, -1, hop + 1))


class Convolver:
    """Takes and gives (channel, sample), a hop at a time. It gives silence until it has filters."""

    def __init__(self, channels: int, outputs: int, hop: int, taps: int, sample_rate: int) -> None:
        self._hop, self._outputs, self._parts = hop, outputs, -(-taps // hop)
        self._frame = np.zeros((channels, 2 * hop), np.float32)
        # Each spectrum is stored twice, so that the past, newest first, is always one slice.
        self._past = in_blocks(np.zeros((2 * self._parts, channels, hop + 1)))
        self._newest = 0
        self._filters: PartitionedFilters | None = None
        self._next: PartitionedFilters | None = None
        fade = np.linspace(0, np.pi / 2, hop * max(round(FADE_SECONDS * sample_rate / hop), 1))
        self._fade, self._faded = (np.sin(fade) ** 2).astype(np.float32).reshape(-1, hop), 0

    @property
    def is_fading(self) -> bool:
        return self._next is not None

    def fade_to(self, filters: np.ndarray) -> None:
        terms = self._parts * len(self._frame)
        self._next, self._faded = PartitionedFilters(filters[:, :, :terms]), 0

    def process(self, samples: np.ndarray) -> np.ndarray:
        hop, frame = self._hop, self._frame
        frame[:, :hop], frame[:, hop:] = frame[:, hop:], samples
        self._newest = (self._newest - 1) % self._parts
        self._past[:, self._newest :: self._parts] = in_blocks(fft.rfft(frame))[:, None]
        result = self._through(self._filters)
        if self._next is not None:
            result += self._fade[self._faded] * (self._through(self._next) - result)
            self._faded += 1
            if self._faded == len(self._fade):
                self._filters, self._next = self._next, None
        return result

    def _through(self, filters: PartitionedFilters | None) -> np.ndarray:
        if filters is None:
            return np.zeros((self._outputs, self._hop), np.float32)
        spectra = filters.next(self._past, self._newest, self._hop + 1)
        return np.asarray(fft.irfft(spectra)[:, self._hop :])
