"""Linear filters that are applied bin by bin to a recording's STFT."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from bsscli.dsp.processors import Place, Processed
from bsscli.dsp.stft import Stft
from bsscli.kernels.filtering import filter_spectra
from bsscli.kernels.threads import worker_threads
from bsscli.recording import Recording


@dataclass(frozen=True)
class FixedFilters:
    """A `Separator`: one demixing, and the way back from its outputs to each microphone."""

    stft: Stft
    demixing: np.ndarray  # (source, channel, bin)
    mixing: np.ndarray  # (channel, source, bin)

    def separate(self, mixture: Recording, places: Sequence[Place]) -> Recording:
        stft, process = self.stft, partial(self._process, places)
        return Processed(mixture, process, context=stft.window, hop=stft.hop, outputs=len(places))

    def apply(self, spectra: np.ndarray, places: Sequence[Place], start: int) -> np.ndarray:
        """(channel, frame, bin) of a block that begins at sample `start` to (place, frame, bin)."""
        sources, microphones = np.transpose(places)
        rows = self.demixing[sources].astype(np.complex64)
        rows *= self.mixing[microphones, sources][:, None]
        return filter_spectra(rows, spectra)

    def _process(self, places: Sequence[Place], block: np.ndarray, start: int) -> np.ndarray:
        stft, gain, channels = self.stft, peak_gain(block), block.shape[1]
        with worker_threads():
            spectra = stft.analyse(block / gain)
            # A few places at a time, to save memory: images have very many.
            groups = (places[i : i + channels] for i in range(0, len(places), channels))
            heard = [stft.synthesise(self.apply(spectra, g, start), len(block)) for g in groups]
        return np.multiply(np.hstack(heard), gain, dtype=float)


@dataclass(frozen=True)
class InterpolatedFilters(FixedFilters):
    """Fixed filters whose lowest bins instead move in straight lines from one knot to the next."""

    knots: np.ndarray  # samples, rising. The filters hold still before the first and after the last
    knot_demixing: np.ndarray  # (source, channel, knot, bin)
    knot_mixing: np.ndarray  # (channel, source, knot, bin)

    def apply(self, spectra: np.ndarray, places: Sequence[Place], start: int) -> np.ndarray:
        knots, bins = self.knot_demixing.shape[2:]
        middles = start + self.stft.middles(spectra.shape[1])
        position = np.interp(middles, self.knots, np.arange(knots))
        sources, microphones = np.transpose(places)
        heard = super().apply(spectra, places, start)
        heard[..., :bins] = 0
        for knot in range(int(position[0]), int(np.ceil(position[-1])) + 1):
            frames = slice(*position.searchsorted([knot - 1, knot + 1]))
            shares = 1 - abs(position[frames, None] - knot)
            outputs = filter_spectra(self.knot_demixing[:, :, knot], spectra[:, frames, :bins])
            scales = self.knot_mixing[microphones, sources, knot]
            heard[:, frames, :bins] += shares * scales[:, None] * outputs[sources]
        return heard


def peak_gain(samples: np.ndarray) -> float:
    """The power of two near the peak. Dividing by it is exact, and makes float32 safe."""
    if np.iscomplexobj(samples):
        samples = abs(samples)
    peak = max(samples.max(initial=0), -samples.min(initial=0))  # quicker than a copy by abs()
    return float(np.ldexp(0.5, np.frexp(peak)[1]))
