"""The gentle gain against the bleed that the filters leave.

In each frame and band, let `P` be the filtered track's power, and `Q` that of the bleed that the
filters took out. What they left is some share `c` of `Q`, learnt for each band from the frames in
which only the others sound. The gain is Wiener's, once for the band and once for the whole frame:

    G = (1 - a c Q / P) (1 - b Σ c Q / Σ P)

The second factor closes evenly while the owner is silent, so no lone peak is left to twitter.
`G` never takes a band below the track's room tone, so pauses neither fall silent nor pump.
"""

from functools import cache

import numpy as np

from bsscli.dsp.stft import Stft, quick_size

WINDOW_SECONDS = 0.048
NARROWEST_BAND = 45  # Hz
BAND_WIDTH = 0.1  # of its frequency

BAND_STRENGTH, FRAME_STRENGTH = 1.0, 3.0  # `a` and `b`, at a strength of 1
OTHERS_ALONE = 6  # Q over P, in a frame from which `c` is learnt
DOUBT = 0.05  # `c` is halved if those frames hold no more than this share of the bleed
LOWEST_GAIN = 0.05
QUIET_FRAMES = 0.05  # the share of all frames that gives the room tone
TONE_MARGIN = 1.5  # the room tone's own ups and downs stay under this
LOUDEST = 2  # times its untouched power, for any band in any frame
TINY = 1e-20


class FilteredTrack:
    """One track and the bleed that the filters found in it, as powers in (frame, band)."""

    def __init__(self, track: np.ndarray, bleed: np.ndarray, sample_rate: int) -> None:
        window = quick_size(WINDOW_SECONDS * sample_rate)
        self._stft, self._bleed = Stft(window, window // 2, window), bleed
        self._bands = _bands(self._stft.bins, sample_rate / window)
        untouched, removed = (self._stft.analyse(x[:, None])[0] for x in (track, bleed))
        self._spectrum = untouched - removed
        self.untouched = self._power(untouched)
        self.kept = self._power(self._spectrum)  # `P`
        self.removed = self._power(removed)  # `Q`

    def gain(self, strength: float) -> np.ndarray:
        """`G`, (frame, band)."""
        left = strength * self._share_left() * self.removed
        in_frame = left.sum(axis=1, keepdims=True) / self.kept.sum(axis=1, keepdims=True)
        gain = np.maximum(1 - BAND_STRENGTH * left / self.kept, 0)
        gain *= np.maximum(1 - FRAME_STRENGTH * in_frame, 0)
        gain = np.maximum(gain, np.sqrt(TONE_MARGIN * self._room_tone() / self.kept))
        # Filters that no longer fit add bleed of their own, and so do any at the edge of a gap.
        ceiling = np.sqrt(LOUDEST * self.untouched / self.kept)
        return np.minimum(gain.clip(LOWEST_GAIN, 1), ceiling)

    def all_removed(self, gain: np.ndarray) -> np.ndarray:
        """The samples that the filters and `gain` take out together."""
        spectrum = ((1 - gain).astype(np.float32) @ self._bands) * self._spectrum
        return self._bleed + self._stft.synthesise(spectrum[None], len(self._bleed))[:, 0]

    def fall(self, gain: np.ndarray | float = 1) -> float:
        """How many dB the track fell, on average over where the bleed was."""
        decibels = 10 * np.log10(self.untouched / (gain**2 * self.kept))
        return float(np.average(decibels, weights=self.removed))

    def _power(self, spectrum: np.ndarray) -> np.ndarray:
        """Averaged with the frames on either side."""
        power = np.square(abs(spectrum)) @ self._bands.T
        padded = np.pad(power.astype(float), ((1, 1), (0, 0)))
        return (padded[:-2] + 2 * power + padded[2:]) / 4 + TINY

    def _share_left(self) -> np.ndarray:
        """`c`, (band,)."""
        alone = self.removed.sum(axis=1) > OTHERS_ALONE * self.kept.sum(axis=1)
        return (alone @ self.kept) / ((alone + DOUBT) @ self.removed)

    def _room_tone(self) -> np.ndarray:
        """(band,): the mean of the quietest frames, apart from digital silence."""
        is_live = self.untouched.max(axis=1) > 2 * TINY
        frames = self.kept[is_live] if is_live.any() else self.kept
        loudness = np.log(frames).mean(axis=1)
        return frames[loudness <= np.quantile(loudness, QUIET_FRAMES)].mean(axis=0)


@cache
def _bands(bins: int, bin_hertz: float) -> np.ndarray:
    """(band, bin): overlapping triangles that add up to 1 in every bin."""
    centres = [0.0]
    while centres[-1] < bins - 1:
        centres.append(centres[-1] + max(NARROWEST_BAND / bin_hertz, BAND_WIDTH * centres[-1], 1))
    peaks = np.eye(len(centres))
    return np.array([np.interp(np.arange(bins), centres, peak) for peak in peaks], np.float32)
