"""The post-filter: a gentle gain against the others' sound that linear filters leave.

In each frame and band, let `P` be the filtered track's power, and `Q` that of the bleed that the
filters took out. What they left is some share `c` of `Q`, learnt for each band from the frames in
which only the others sound. The gain is Wiener's, once for the band and once for the whole frame:

    G = (1 - a c Q / P) (1 - b Σ c Q / Σ P) (1 - L)

`L` is how much `P` looks like `Q`, for when the filters miss by far more than usual: a head has
turned, or the other of two people on one microphone speaks. The last two factors close evenly in
all bands, so no lone peak is left to twitter. `G` never takes a band below the track's room tone,
so pauses neither fall silent nor pump.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bsscli.dsp.spans import is_digital_silence
from bsscli.dsp.stft import Stft
from bsscli.kernels.banding import triangular_bands
from bsscli.kernels.smoothing import smooth_bins
from bsscli.kernels.threads import parallel_map

WINDOW_SECONDS = 0.048
NARROWEST_BAND = 45  # Hz
BAND_WIDTH = 0.1  # of its frequency
TINY = 1e-20

BAND_STRENGTH, FRAME_STRENGTH = 0.7, 2.5  # `a` and `b`, at a strength of 1
OTHERS_ALONE = 7  # Q over P, in a frame from which `c` is learnt
DOUBT = 0.05  # `c` is halved if those frames hold no more than this share of the bleed

# Each pair is where a factor of `L` starts from 0, and where it reaches 1.
ALIKE = (0.68, 0.78)  # the cosine between the two spectrograms
FAINT_AS_BLEED = (0.15, 0.3)  # Q over P
OUTSHONE = (2, 3.5)  # another track's P over this one's; those who sing in unison stay below
ALIKE_REACH = 6  # frames each way

LOWEST_GAIN = 0.05
QUIET_FRAMES = 0.05  # the share of all frames that gives the room tone
TONE_MARGIN = 1.5  # the room tone's own ups and downs stay under this
LOUDEST = 2  # times its untouched power, for any band in any frame

OWN_ALONE = (1.5, 4.5)  # P over Q, over which the giving back sets in
SURELY_REAL = 0.75  # the share of the others' power that passes their gains
DECAY = 0.6  # in power, from one frame to the next
DECAY_FRAMES = 12


class Tally(NamedTuple):
    """Energies in a track, as far as its cleaning can tell. Those of stretches add up."""

    before: float = 0  # all but the track's own sound
    after: float = 0  # what is left of that, and what was lost of the own sound
    noise: float = 0  # the steady part of both
    own: float = 0

    @classmethod
    def of(
        cls,
        removed: np.ndarray,
        kept: np.ndarray,
        own: np.ndarray,
        noise: np.ndarray,
        gain: np.ndarray,
    ) -> "Tally":
        """From the powers that filters `removed` and `kept`, and the `gain` on the latter."""
        # Where the gain closes, what seemed to be own sound is mostly not.
        after = gain**2 * (kept - own) + (1 - gain) ** 2 * np.sqrt(gain) * own
        parts = removed + kept - own, after, np.minimum(noise, kept), own
        return cls(*(float(part.sum()) for part in parts))

    def plus(self, other: "Tally") -> "Tally":
        return Tally(*np.add(self, other).tolist())

    def then(self, later: "Tally") -> "Tally":
        """Followed by a cleaning of other sound, which this one took for the track's own."""
        before, after = self.before + later.before, self.after + later.after
        return later._replace(
            before=before - later.noise, after=max(after - later.noise, later.after)
        )

    @property
    def decibels(self) -> float:
        """By how much the track has less of what is not its own."""
        return float(10 * np.log10((self.before + TINY) / (self.after + TINY)))


def post_filter(
    heard: np.ndarray, kept: np.ndarray, sources: Sequence[int], strength: float, sample_rate: int
) -> tuple[np.ndarray, list[Tally]]:
    """All that is to go from each microphone that is `heard`, of which the filters `kept` a part.

    Both are (sample, place), and `sources` has each place's. Also gives each place's tally.
    """
    places = range(len(sources))
    removed = np.subtract(heard, kept, dtype=np.float32, order="F")
    tallies = [Tally()] * len(places)
    others = [[k for k in places if sources[k] != source] for source in sources]
    if not all(others):
        return removed, tallies
    is_live = parallel_map(lambda n: ~is_digital_silence(heard[:, n]), places)
    tracks = parallel_map(
        lambda n: FilteredTrack(heard[:, n], removed[:, n] * is_live[n], sample_rate), places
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
    return removed, tallies


class FilteredTrack:
    """One track, at its usual power of 1, and the bleed that the filters found in it."""

    def __init__(self, track: np.ndarray, bleed: np.ndarray, sample_rate: int) -> None:
        self._stft, self._bleed = Stft.of_about(WINDOW_SECONDS * sample_rate), bleed
        self._bands = triangular_bands(self._stft.bins, sample_rate, NARROWEST_BAND, BAND_WIDTH)
        self._spectra = [self._stft.analyse(x[:, None])[0] for x in (track, bleed)]
        # Each is (frame, band). `P` and `Q` come last.
        self.untouched, self.kept, self.removed = smoothed(self._bands.powers(*self._spectra))

    def gain(self, strength: float, others: Sequence["FilteredTrack"]) -> np.ndarray:
        """`G`, (frame, band)."""
        left = strength * self._share_left() * self.removed
        in_frame = 1 - FRAME_STRENGTH * left.sum(axis=1) / self.kept.sum(axis=1)
        in_frame = np.maximum(in_frame, 0) * np.maximum(1 - strength * self._likeness(others), 0)
        gain = np.maximum(1 - BAND_STRENGTH * left / self.kept, 0) * in_frame[:, None]
        gain = np.maximum(gain, np.sqrt(TONE_MARGIN * self._room_tone / self.kept))
        # Filters that no longer fit add bleed of their own, and so do any at the edge of a gap.
        ceiling = np.sqrt(LOUDEST * self.untouched / self.kept)
        return np.minimum(gain.clip(LOWEST_GAIN, 1), ceiling)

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
        gains = np.array([1 - gain, gain - 1 - gain * false_share])
        spectrum = self._bands.mixed(self._spectra[0], self._spectra[1], gains)
        return self._bleed + self._stft.synthesise(spectrum[None], len(self._bleed))[:, 0]

    def fall(self, gain: np.ndarray | float = 1, *, skips_rises: bool = False) -> float:
        """How many dB the track fell, on average over where the bleed was."""
        decibels = 10 * np.log10(self.untouched / (gain**2 * self.kept))
        # A frame that rises this much has sound that no microphone heard, which is mended later.
        has_risen = skips_rises & (self.kept.sum(axis=1) > LOUDEST * self.untouched.sum(axis=1))
        return float(np.average(decibels, weights=self.removed * ~has_risen[:, None] + TINY))

    def tally(self, gain: np.ndarray) -> Tally:
        noise = self._room_tone
        own = np.maximum(self.kept - self._share_left() * self.removed - noise, 0)
        return Tally.of(self.removed, self.kept, own, noise, gain)

    @cached_property
    def _room_tone(self) -> np.ndarray:
        return room_tone(self.kept, self.untouched)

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


def smoothed(powers: np.ndarray) -> np.ndarray:
    """(..., frame, band), averaged with the frames on either side."""
    padded = np.pad(powers.astype(float), ((0, 0), (1, 1), (0, 0)))
    return (padded[:, :-2] + 2 * padded[:, 1:-1] + padded[:, 2:]) / 4 + TINY


def room_tone(kept: np.ndarray, untouched: np.ndarray) -> np.ndarray:
    """(band,): the mean of the quietest frames, apart from digital silence."""
    is_live = untouched.max(axis=1) > 2 * TINY
    frames = kept[is_live] if is_live.any() else kept
    loudness = np.log(frames).mean(axis=1)
    return frames[loudness <= np.quantile(loudness, QUIET_FRAMES)].mean(axis=0)


def _ramp(values: np.ndarray, ends: tuple[float, float]) -> np.ndarray:
    return np.interp(values, ends, (0, 1))


def with_decay(power: np.ndarray) -> np.ndarray:
    """(frame, band), falling no faster than a room's reverberation does."""
    held = power.copy()
    for age in range(1, DECAY_FRAMES):
        np.maximum(held[age:], DECAY**age * power[:-age], out=held[age:])
    return held
