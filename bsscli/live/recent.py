"""The last two seconds of the tracks, taken apart by the paths that are known so far."""

import numpy as np
from scipy import fft

from bsscli.dsp.stft import Stft, local_power
from bsscli.live.arrivals import REACH, Arrival, find_arrivals
from bsscli.methods.echo import delay

# In frames: all that is seen; a path, and its part before lag 0; and where arrivals are sought.
SPAN, PATH, EARLY, LISTENED = 64, 22, 1, 32
MEMORY = 100  # frames, over which their weight falls to 1/e
FLOOR = 1e-4  # of a bin's mean power, under a source's local power
EMPTY = 1e-5  # of all bins' mean power: a fainter band holds only what the window leaks
OWN_SOUND = 2  # kept over removed power, in a frame in which a track's own source sounds
AUDIBLE = 10  # times the power of the track's quietest frames
FAULTY = 4  # kept over untouched power, in a frame with a mute or a burst
LASTING = 8  # faulty frames, in which a fainter path could be recognised
TINY = np.float32(1e-20)


class Recent:
    """Cells are (track, frame, bin): as `heard`, and as `kept` once the bleed is taken out."""

    def __init__(self, samples: np.ndarray, demixing: np.ndarray, stft: Stft, rate: float) -> None:
        self._stft, size = stft, SPAN * stft.hop
        self._factor = 2 if rate >= 2 * delay.LOW_RATE else 1
        self._low_rate = round(rate / self._factor)
        fade = np.interp(np.linspace(0, SPAN, len(samples)), (0, 1, SPAN - 0.5, SPAN), (0, 1, 1, 0))
        tracks = np.multiply(samples.T, fade, dtype=np.float32, order="C")
        spectra = fft.rfft(tracks, norm="ortho")[:, : size // 2 + 1]
        self.sources = np.einsum("nmf,mf->nf", demixing, spectra)  # each one's whole spectrum
        self.heard, self.kept = (
            stft.analyse(fft.irfft(each, norm="ortho").T) for each in (spectra, self.sources)
        )
        self.power, self._untouched = density(self.kept), density(self.heard)
        kept, removed = self.power.sum(axis=2), density(self.heard - self.kept).sum(axis=2)
        began = min(int(samples.any(axis=1).argmax() * SPAN / len(samples)) + 2, SPAN - 2)
        quiet = np.quantile(kept[:, began:-2], 0.05, axis=1, keepdims=True)
        self.is_own = kept > np.maximum(OWN_SOUND * removed, AUDIBLE * quiet)  # (track, frame)
        # The geometric mean shows static even behind a loud voice, which fills few bins.
        typical = np.log((self.power + TINY) / (self._untouched + TINY)).mean(axis=2)
        self._is_faulty = (kept > FAULTY * self._untouched.sum(axis=2)) | (typical > np.log(FAULTY))

    def arrivals(self) -> list[Arrival]:
        """Of sound that no path accounts for yet."""
        power = self.power[:, -LISTENED:].sum(axis=(1, 2)) + TINY
        white = self._whitened(self.kept[:, -LISTENED:])
        found = find_arrivals(white, power, self._low_rate)
        return [each for each in found if self.is_own[each.source, -LISTENED:].any()]

    def local_power(self, track: int) -> np.ndarray:
        usual = self._untouched[track].mean(axis=0)
        return 2 * local_power(self.kept[track]) + FLOOR * usual + EMPTY * usual.mean()

    def weights(self, track: int, sources: np.ndarray) -> np.ndarray:
        """(frame, bin). The first frames lack their past, and the last their future."""
        frames = np.arange(self.kept.shape[1])
        counts = (frames >= PATH) & (frames < SPAN - 1) & self.heard[track].any(axis=1)
        faulty = np.convolve(self._is_faulty[track], np.ones(3), "same") > 0
        if faulty[PATH:].any() and not self._holds_bleed(track, sources):
            counts &= ~faulty
        counts = (counts * np.exp((frames - SPAN) / MEMORY)).astype(np.float32)
        return counts[:, None] / (self.local_power(track) + TINY)

    def information(self, sources: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """(source, frame, bin): Fisher's, about each frame of these sources' paths."""
        power = np.pad(self.power[sources, :], ((0, 0), (0, EARLY), (0, 0)))
        frames = len(weights) - PATH
        by_age = [
            np.einsum("ktf,tf->kf", power[:, PATH + EARLY - age :][:, :frames], weights[PATH:])
            for age in range(PATH + 1)
        ]
        return TINY + self._stft.hop * np.stack(by_age, axis=1)

    def _whitened(self, cells: np.ndarray) -> np.ndarray:
        """(track, sample), at the low rate."""
        hop = self._stft.hop // self._factor
        low = Stft(2 * hop, hop, 2 * hop, "sine")
        white = delay.whitened_cells(cells[..., : low.bins])
        return low.synthesise(white, (cells.shape[1] - 1) * hop).T

    def _holds_bleed(self, track: int, sources: np.ndarray) -> bool:
        """Whether the frames that seem faulty have the sources in them after all, but changed."""
        if self._is_faulty[track].sum() <= LASTING:
            return False
        heard, rate = self.heard[track] * self._is_faulty[track, :, None], self._low_rate
        white = self._whitened(np.array([heard, *self.kept[sources]]))
        peaks = [delay.find_peak(white[0], own, round(REACH * rate), rate) for own in white[1:]]
        return max(peak.height for peak in peaks) > 2 * delay.CLEAR_PEAK


def density(cells: np.ndarray) -> np.ndarray:
    """The power spectral density, of which each of two overlapping frames has half."""
    return 2 * (cells.real**2 + cells.imag**2)
