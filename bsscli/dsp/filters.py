"""Linear filters that stay the same for a whole recording, applied bin by bin to its STFT."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bsscli.dsp.processors import Place
from bsscli.dsp.stft import Stft
from bsscli.kernels.filtering import filter_spectra
from bsscli.kernels.threads import worker_threads


@dataclass(frozen=True)
class FixedFilters:
    """A `Separator`: one demixing, and the way back from its outputs to each microphone."""

    stft: Stft
    demixing: np.ndarray  # (source, channel, bin)
    mixing: np.ndarray  # (channel, source, bin)

    @property
    def sources(self) -> int:
        return len(self.demixing)

    def heard_at(self, places: Sequence[Place]) -> "FixedFiltering":
        return FixedFiltering(self, places)

    def apply(self, spectra: np.ndarray, places: Sequence[Place]) -> np.ndarray:
        """(channel, frame, bin) to (place, frame, bin)."""
        sources, microphones = np.transpose(places)
        rows = self.demixing[sources].astype(np.complex64)
        rows *= self.mixing[microphones, sources][:, None]
        return filter_spectra(rows, spectra)


@dataclass(frozen=True)
class FixedFiltering:
    """The `Processor` that gives fixed filters' sources at some places."""

    filters: FixedFilters
    places: Sequence[Place]

    @property
    def outputs(self) -> int:
        return len(self.places)

    @property
    def hop(self) -> int:
        return self.filters.stft.hop

    @property
    def context(self) -> int:
        return self.filters.stft.window

    def process(self, block: np.ndarray, start: int) -> np.ndarray:
        stft, gain = self.filters.stft, peak_gain(block)
        with worker_threads():
            spectra = stft.analyse(block / gain)
            # A few places at a time, to save memory: images have very many.
            groups = (
                self.places[i : i + len(spectra)] for i in range(0, self.outputs, len(spectra))
            )
            heard = [stft.synthesise(self.filters.apply(spectra, g), len(block)) for g in groups]
        return np.multiply(np.hstack(heard), gain, dtype=float)


def peak_gain(samples: np.ndarray) -> float:
    """The power of two near the peak. Dividing by it is exact, and makes float32 safe."""
    return float(np.ldexp(0.5, np.frexp(_peak(samples))[1]))


def _peak(samples: np.ndarray) -> float:
    if np.iscomplexobj(samples):
        return abs(samples).max(initial=0)
    return max(samples.max(initial=0), -samples.min(initial=0))  # quicker than a copy by abs()
