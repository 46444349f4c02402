"""Long filters without their delay: uniformly partitioned convolution, by overlap-save."""

import numpy as np
from scipy import fft

FADE_SECONDS = 0.03


def partitioned(taps: np.ndarray, hop: int) -> np.ndarray:
    """(output, channel, tap) as a `Convolver` takes them: (bin, output, part x channel)."""
    outputs, channels, length = taps.shape
    parts = np.pad(taps.astype(np.float32), ((0, 0), (0, 0), (0, -length % hop)))
    spectra = fft.rfft(parts.reshape(outputs, channels, -1, hop), 2 * hop)
    return np.ascontiguousarray(spectra.transpose(3, 0, 2, 1)).reshape(hop + 1, outputs, -1)


class Convolver:
    """Takes and gives (channel, sample), a hop at a time. It gives silence until it has filters."""

    def __init__(self, channels: int, outputs: int, hop: int, taps: int, sample_rate: int) -> None:
        self._hop, self._outputs, self._parts = hop, outputs, -(-taps // hop)
        self._frame = np.zeros((channels, 2 * hop), np.float32)
        # Each spectrum is stored twice, so that the past, newest first, is always one slice.
        self._past = np.zeros((hop + 1, 2 * self._parts, channels), np.complex64)
        self._newest = 0
        self._filters: np.ndarray | None = None
        self._next: np.ndarray | None = None
        fade = np.linspace(0, np.pi / 2, hop * max(round(FADE_SECONDS * sample_rate / hop), 1))
        self._fade, self._faded = (np.sin(fade) ** 2).astype(np.float32).reshape(-1, hop), 0

    @property
    def is_fading(self) -> bool:
        return self._next is not None

    def fade_to(self, filters: np.ndarray) -> None:
        self._next, self._faded = filters, 0

    def process(self, samples: np.ndarray) -> np.ndarray:
        hop, frame = self._hop, self._frame
        frame[:, :hop], frame[:, hop:] = frame[:, hop:], samples
        self._newest = (self._newest - 1) % self._parts
        self._past[:, self._newest :: self._parts] = fft.rfft(frame).T[:, None]
        result = self._through(self._filters)
        if self._next is not None:
            result += self._fade[self._faded] * (self._through(self._next) - result)
            self._faded += 1
            if self._faded == len(self._fade):
                self._filters, self._next = self._next, None
        return result

    def _through(self, filters: np.ndarray | None) -> np.ndarray:
        if filters is None:
            return np.zeros((self._outputs, self._hop), np.float32)
        past = self._past[:, self._newest : self._newest + self._parts].reshape(len(filters), -1, 1)
        spectra = filters @ past[:, : filters.shape[2]]
        return np.asarray(fft.irfft(spectra[..., 0].T)[:, self._hop :])
