"""The post-filter of a twin, against the others' sound.

Let `Q` be the power of the bleed that the filters took out. What they left is some share `c` of
that, learnt for each band from the frames in which only the others sound:

    R = a c Q,    presence = (1 - b Σ c Q / Σ P) (1 - L)

`L` is how much `P` looks like `Q`, for when the filters miss by far more than usual: a head has
turned, or the other of two people on one microphone speaks.
"""

from collections.abc import Sequence

import numpy as np

from bsscli.dsp.spans import is_digital_silence
from bsscli.dsp.stft import Stft
from bsscli.kernels.banding import triangular_bands
from bsscli.kernels.smoothing import smooth_bins
from bsscli.kernels.threads import parallel_map
from bsscli.methods.post_filter import (
    LOUDEST,
    TINY,
    TONE_MARGIN,
    Filtered,
    Tally,
    suppression_gain,
    with_decay,
)

WINDOW_SECONDS = 0.048
NARROWEST_BAND = 45  # Hz
BAND_WIDTH = 0.1  # of its frequency

BAND_STRENGTH, FRAME_STRENGTH = 0.7, 2.5  # `a` and `b`, at a strength of 1
OTHERS_ALONE = 7  # Q over P, in a frame from which `c` is learnt
DOUBT = 0.05  # `c` is halved if those frames hold no more than this share of the bleed

# Each pair is where a factor of `L` starts from 0, and where it reaches 1.
ALIKE = (0.68, 0.78)  # the cosine between the two spectrograms
FAINT_AS_BLEED = (0.15, 0.3)  # Q over P
OUTSHONE = (2, 3.5)  # another track's P over this one's; those who sing in unison stay below
ALIKE_REACH = 6  # frames each way

OWN_ALONE = (1.5, 4.5)  # P over Q, over which the giving back sets in
SURELY_REAL = 0.75  # the share of the others' power that passes their gains


def suppress_bleed(
    heard: np.ndarray, removed: np.ndarray, sources: Sequence[int], strength: float, rate: int
) -> list[Tally]:
    """Change what the filters `removed` from each microphone that is `heard` to all that is to go.

    Both are (sample, place), and `sources` has each place's. Returns each place's tally.
    """
    places = range(len(sources))
    tallies = [Tally()] * len(places)
    others = [[k for k in places if sources[k] != source] for source in sources]
    if not all(others):
        return tallies
    is_live = parallel_map(lambda n: ~is_digital_silence(heard[:, n]), places)
    tracks = parallel_map(
        lambda n: FilteredTrack(heard[:, n], removed[:, n] * is_live[n], rate), places
    )
    gains = parallel_map(lambda n: tracks[n].gain(strength, [tracks[k] for k in others[n]]), places)

    def finish(n: int) -> None:
        track, fall = tracks[n], tracks[n].fall(gains[n])
        # A stretch that would come out louder is better left as it was.
        if fall > 0 and removed[:, n].any():
            share = track.false_share([tracks[k] for k in others[n]], [gains[k] for k in others[n]])
            np.multiply(track.all_removed(gains[n], share), is_live[n], out=removed[:, n])
            tallies[n] = track.tally(gains[n])
        else:
            removed[:, n] = 0

    parallel_map(finish, places)
    return tallies


class FilteredTrack(Filtered):
    """One track, at its usual power of 1, and the bleed that the filters found in it."""

    def __init__(self, track: np.ndarray, bleed: np.ndarray, sample_rate: int) -> None:
        self._stft, self._bleed = Stft.of_about(WINDOW_SECONDS * sample_rate), bleed
        bands = triangular_bands(self._stft.bins, sample_rate, NARROWEST_BAND, BAND_WIDTH)
        heard, removed = (self._stft.analyse(x[:, None])[0] for x in (track, bleed))
        super().__init__(heard, removed, bands)

    def gain(self, strength: float, others: Sequence["FilteredTrack"]) -> np.ndarray:
        left = strength * self._share_left() * self.removed
        in_frame = 1 - FRAME_STRENGTH * left.sum(axis=1) / self.kept.sum(axis=1)
        presence = np.maximum(in_frame, 0) * (1 - strength * self._likeness(others))
        tone = TONE_MARGIN * self.room_tone
        return self.capped(
            suppression_gain(self.kept, BAND_STRENGTH * left, presence[:, None], tone)
        )

    def false_share(
        self, others: Sequence["FilteredTrack"], gains: Sequence[np.ndarray]
    ) -> np.ndarray:
        """(frame, band): how much of what the filters took out was the track's own sound.

        What they leave of this source in the other tracks passes for those tracks' sources, and is
        taken from this track in turn. The others' `gains` tell which of their sound that is.
        """
        heard = with_decay(np.sum([other.kept for other in others], axis=0))
        passed = [gain**2 * other.kept for other, gain in zip(others, gains, strict=True)]
        real = with_decay(np.sum(passed, axis=0)) / heard
        is_alone = _ramp(self.kept.sum(axis=1) / self.removed.sum(axis=1), OWN_ALONE)
        return np.maximum(1 - real / SURELY_REAL, 0) * is_alone[:, None]

    def all_removed(self, gain: np.ndarray, false_share: np.ndarray) -> np.ndarray:
        """The samples to take out: the filters' bleed less its false share, and the gain's part."""
        # That part is (1 - G) (track - bleed).
        spectrum = self.mixed(1 - gain, gain - 1 - gain * false_share)
        return self._bleed + self._stft.synthesise(spectrum[None], len(self._bleed))[:, 0]

    def fall(self, gain: np.ndarray | float = 1, *, skips_rises: bool = False) -> float:
        """How many dB the track fell, on average over where the bleed was."""
        decibels = 10 * np.log10(self.untouched / (gain**2 * self.kept))
        # A frame that rises this much has sound that no microphone heard, which is mended later.
        has_risen = skips_rises & (self.kept.sum(axis=1) > LOUDEST * self.untouched.sum(axis=1))
        return float(np.average(decibels, weights=self.removed * ~has_risen[:, None] + TINY))

    def tally(self, gain: np.ndarray) -> Tally:
        noise = self.room_tone
        own = np.maximum(self.kept - self._share_left() * self.removed - noise, 0)
        return Tally.of(self.removed, self.kept, own, noise, gain)

    def _share_left(self) -> np.ndarray:
        """`c`, (band,)."""
        alone = self.removed.sum(axis=1) > OTHERS_ALONE * self.kept.sum(axis=1)
        return (alone @ self.kept) / ((alone + DOUBT) @ self.removed)

    def _likeness(self, others: Sequence["FilteredTrack"]) -> np.ndarray:
        """`L`, (frame,)."""
        weights = (self.kept.mean(axis=0) * self.removed.mean(axis=0)) ** -0.5  # all bands alike
        products = np.array([np.sqrt(self.kept * self.removed), self.kept, self.removed]) @ weights
        both, kept, removed = smooth_bins(products, ALIKE_REACH).astype(float) + TINY
        level = self.kept.sum(axis=1)
        loudest_other = np.max([other.kept.sum(axis=1) for other in others], axis=0)
        return (
            _ramp(both / np.sqrt(kept * removed), ALIKE)
            * _ramp(self.removed.sum(axis=1) / level, FAINT_AS_BLEED)
            * _ramp(loudest_other / level, OUTSHONE)
        )


def _ramp(values: np.ndarray, ends: tuple[float, float]) -> np.ndarray:
    return np.interp(values, ends, (0, 1))
