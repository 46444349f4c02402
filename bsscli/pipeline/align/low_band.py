"""A file cut down to what its timing is found from: one channel, the low band, no colour."""

import numpy as np

from bsscli.dsp.processors import Processed
from bsscli.dsp.resampling import Converted
from bsscli.dsp.spool import Spool, Spooled
from bsscli.dsp.stft import Stft
from bsscli.progress import OnProgress
from bsscli.recording import Recording, read_padded

RATE = 4000
STFT = Stft(window=512, hop=128, fft_size=512)
STAGE = "Finding the clocks"
POWER = 2.3  # of a low band, wherever the file is not silent
RUMBLE = 60  # Hz; what lies below is left out
DEPTH = 0.003  # of a frame's RMS; weaker bins are not raised fully, as they may be mere leakage
LOUDEST = 1e30  # larger samples would overflow in single precision


class LowBand:
    """The sum of a recording's channels at `RATE`, with every time and frequency equally loud.

    Correlating two bands is the phase transform (Knapp and Carter 1976), frame by frame, so
    neither a loud moment nor a steady hum outweighs the rest.
    """

    def __init__(self, recording: Recording, on_progress: OnProgress) -> None:
        low = Converted(Processed(recording, _summed, context=0, outputs=1), RATE)
        kept = Spool(
            Processed(low, _with_phase_transform, context=STFT.window, hop=STFT.hop, outputs=2)
        )
        kept.fill(on_progress, STAGE)
        self._whitened, self._plain = Spooled(kept, [0]), Spooled(kept, [1])
        self.length = kept.length

    def read(self, start: int, stop: int) -> np.ndarray:
        """(sample,), with silence outside the file."""
        return read_padded(self._whitened, start, stop)[:, 0].astype(np.float32)

    def level(self, start: int, stop: int) -> float:
        """In dB, as it was before whitening."""
        return float(10 * np.log10(np.var(read_padded(self._plain, start, stop)) + 1e-30))


def _summed(block: np.ndarray, start: int) -> np.ndarray:
    total = np.einsum("sc->s", block) if block.shape[1] > 1 else block[:, 0]
    if not -LOUDEST < total.min() <= total.max() < LOUDEST:
        total = np.where(abs(total) < LOUDEST, total, 0)  # it is for the scan to refuse NaN
    return total[:, None]


def _with_phase_transform(block: np.ndarray, start: int) -> np.ndarray:
    """From one channel to two: with every bin equally loud, and as it was."""
    spectra = STFT.analyse(block / (abs(block).max() or 1))
    spectra[..., : RUMBLE * STFT.fft_size // RATE + 1] = 0
    magnitude = abs(spectra)
    floor = DEPTH * np.sqrt(np.mean(magnitude**2, axis=-1, keepdims=True))
    spectra *= 1 / (magnitude + floor + 1e-20)
    return np.hstack([STFT.synthesise(spectra, len(block)), block])
