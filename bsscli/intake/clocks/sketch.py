"""A file cut down to what its timing is found from: one channel, the low band, no colour."""

import numpy as np

from bsscli.dsp.processors import Processed
from bsscli.dsp.resampling import Converted
from bsscli.dsp.spool import Spool, Spooled
from bsscli.dsp.stft import Stft
from bsscli.dsp.views import View, block_length
from bsscli.progress import OnProgress
from bsscli.recording import Recording, read_padded

RATE = 4000
STAGE = "Finding the clocks"
POWER = 2.3  # of a whitened sketch, wherever the file is not silent
RUMBLE = 60  # Hz; what lies below is left out
DEPTH = 0.003  # of a frame's RMS; weaker bins are not raised fully, as they may be mere leakage
LOUDEST = 1e30  # larger samples would overflow in single precision


class Sketch:
    """The sum of a recording's channels at `RATE`, with every time and frequency equally loud.

    Correlating two sketches is the phase transform (Knapp and Carter 1976), frame by frame, so
    neither a loud moment nor a steady hum outweighs the rest.
    """

    def __init__(self, recording: Recording, on_progress: OnProgress) -> None:
        kept = Spool(Processed(Converted(_Summed(recording), RATE), _Whitener()))
        kept.fill(on_progress, STAGE)
        self._whitened, self._plain = Spooled(kept, [0]), Spooled(kept, [1])
        self.length = kept.length

    def read(self, start: int, stop: int) -> np.ndarray:
        """(sample,), with silence outside the file."""
        return read_padded(self._whitened, start, stop)[:, 0].astype(np.float32)

    def level(self, start: int, stop: int) -> float:
        """In dB, as it was before whitening."""
        return float(10 * np.log10(np.var(read_padded(self._plain, start, stop)) + 1e-30))


class _Summed(View):
    def __init__(self, recording: Recording) -> None:
        super().__init__(recording)
        self.channels = 1

    def read(self, start: int, stop: int) -> np.ndarray:
        total = np.empty((stop - start, 1))
        step = block_length(self.recording.channels)
        for first in range(start, stop, step):
            block = self.recording.read(first, min(first + step, stop))
            own = np.einsum("sc->s", block, out=total[first - start :][:step, 0])
            if not -LOUDEST < own.min() <= own.max() < LOUDEST:
                own[~(abs(own) < LOUDEST)] = 0  # it is for the caller to refuse NaN and infinity
        return total


class _Whitener:
    """A `Processor` from one channel to two: whitened, and as it was."""

    stft = Stft(window=512, hop=128, fft_size=512)
    outputs, hop, context = 2, stft.hop, stft.window

    def process(self, block: np.ndarray, start: int) -> np.ndarray:
        spectra = self.stft.analyse(block / (abs(block).max() or 1))
        spectra[..., : RUMBLE * self.stft.fft_size // RATE + 1] = 0
        magnitude = abs(spectra)
        floor = DEPTH * np.sqrt(np.mean(magnitude**2, axis=-1, keepdims=True))
        spectra *= 1 / (magnitude + floor + 1e-20)
        return np.hstack([self.stft.synthesise(spectra, len(block)), block])
