"""Long filters without their delay: uniformly partitioned convolution, by overlap-save.

The filters are too large for the cache, and fetching them costs more than using them. But their
tails meet only sound that is some hops old. So each hop sums a few bins' tails for several hops.
"""

import numpy as np
from scipy import fft

from bsscli.kernels.jit import kernel
from bsscli.kernels.lanes import LANES, at, local, whole

FADE_SECONDS = 0.03
BATCH = 8  # hops for which a tail is summed at once; it starts after as many parts


def partitioned(taps: np.ndarray, hop: int) -> np.ndarray:
    """(output, channel, tap) as a `Convolver` takes them: (block, output, term, bin)."""
    outputs, channels, length = taps.shape
    parts = np.pad(taps.astype(np.float32), ((0, 0), (0, 0), (0, -length % hop)))
    spectra = fft.rfft(parts.reshape(outputs, channels, -1, hop), 2 * hop)
    return _in_blocks(spectra.swapaxes(1, 2).reshape(outputs, -1, hop + 1))


def _in_blocks(spectra: np.ndarray) -> np.ndarray:
    """(..., bin) as (block, ..., lanes), each block's real parts before its imaginary ones."""
    *shape, bins = spectra.shape
    padded = np.zeros((*shape, bins + -bins % LANES), np.complex64)
    padded[..., :bins] = spectra
    pairs = np.moveaxis(padded.view(np.float32).reshape(*shape, -1, LANES, 2), -3, 0)
    return pairs.swapaxes(-1, -2).reshape(-1, *shape, 2 * LANES).view(np.complex64)


class _Filters:
    def __init__(self, spectra: np.ndarray) -> None:
        self.spectra, self.uses = spectra, 0
        self.tails = np.empty((BATCH, *spectra.shape[:2], LANES), np.complex64)  # a ring of sums


class Convolver:
    """Takes and gives (channel, sample), a hop at a time. It gives silence until it has filters."""

    def __init__(self, channels: int, outputs: int, hop: int, taps: int, sample_rate: int) -> None:
        self._hop, self._outputs, self._parts = hop, outputs, -(-taps // hop)
        self._frame = np.zeros((channels, 2 * hop), np.float32)
        # Each spectrum is stored twice, so that the past, newest first, is always one slice.
        self._past = _in_blocks(np.zeros((2 * self._parts, channels, hop + 1)))
        self._newest = 0
        self._filters: _Filters | None = None
        self._next: _Filters | None = None
        fade = np.linspace(0, np.pi / 2, hop * max(round(FADE_SECONDS * sample_rate / hop), 1))
        self._fade, self._faded = (np.sin(fade) ** 2).astype(np.float32).reshape(-1, hop), 0

    @property
    def is_fading(self) -> bool:
        return self._next is not None

    def fade_to(self, filters: np.ndarray) -> None:
        terms = self._parts * len(self._frame)
        self._next, self._faded = _Filters(np.ascontiguousarray(filters[:, :, :terms])), 0

    def process(self, samples: np.ndarray) -> np.ndarray:
        hop, frame = self._hop, self._frame
        frame[:, :hop], frame[:, hop:] = frame[:, hop:], samples
        self._newest = (self._newest - 1) % self._parts
        self._past[:, self._newest :: self._parts] = _in_blocks(fft.rfft(frame))[:, None]
        result = self._through(self._filters)
        if self._next is not None:
            result += self._fade[self._faded] * (self._through(self._next) - result)
            self._faded += 1
            if self._faded == len(self._fade):
                self._filters, self._next = self._next, None
        return result

    def _through(self, filters: _Filters | None) -> np.ndarray:
        if filters is None:
            return np.zeros((self._outputs, self._hop), np.float32)
        past, channels = self._past.reshape(len(self._past), -1, LANES), len(self._frame)
        spectra = np.empty((self._outputs, self._hop + 1), np.complex64)
        newest = self._newest * channels
        _sum_terms(filters.spectra, past, newest, channels, filters.uses, filters.tails, spectra)
        filters.uses += 1
        return np.asarray(fft.irfft(spectra)[:, self._hop :])


@kernel
def _sum_terms(
    filters: np.ndarray,
    past: np.ndarray,
    newest: int,
    channels: int,
    uses: int,
    tails: np.ndarray,
    spectra: np.ndarray,
) -> None:
    """A term is one part of one channel."""
    blocks, outputs, terms, _ = filters.shape
    gains, heard, due = whole(filters), whole(past), whole(tails)
    head, sums = min(BATCH * channels, terms), local(np.complex64, BATCH)
    for block in range(blocks):
        for output in range(outputs):
            if uses == 0 or (uses + block) % BATCH == 0:
                for later in range(BATCH):
                    sums[later] = 0
                for term in range(head, terms):
                    gain = gains[block, output, term]
                    for later in range(BATCH):
                        sums[later] += gain * heard[block, newest + term - later * channels]
                for later in range(BATCH):
                    due[(uses + later) % BATCH, block, output] = sums[later]
            total = due[uses % BATCH, block, output]
            for term in range(head):
                total += gains[block, output, term] * heard[block, newest + term]
            at(spectra, block * LANES)[output] = total
