"""The post-filter: a gentle gain against the unwanted sound that linear filters leave.

In each frame and band, with `P` the power that the filters kept and `R` the unwanted part of it,

    G = (1 - R / P) · presence

The first factor is Wiener's. The second says whether the wanted source sounds at all, and closes
evenly in all bands, so no lone peak is left to twitter. `G` never takes a band below the room
tone, so pauses neither fall silent nor pump.

Only the way to `R` differs: `bleed` has that of a twin, `echo` that of a loudspeaker, `leaks` that
of a stem, and `live/post_filter.py` that of a track whose future is not known yet.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from bsscli.kernels.banding import Bands

TINY = 1e-20
LOWEST_GAIN = 0.05  # -26 dB; holes that are deeper sound like musical noise
QUIET_FRAMES = 0.05  # the share of all frames that gives the room tone
TONE_MARGIN = 1.5  # times its mean power; the room tone's own ups and downs stay under this
LOUDEST = 2  # times its untouched power, for any band in any frame
DECAY, DECAY_FRAMES = 0.6, 12  # of a room's power from one frame to the next; and for how long


def suppression_gain(
    kept: np.ndarray,
    residual: np.ndarray,
    presence: np.ndarray | None = None,
    tone: np.ndarray | None = None,
    lowest: float = LOWEST_GAIN,
) -> np.ndarray:
    """`G`, from `P`, `R`, and the power of the room `tone` that is to stay."""
    gain = 1 - residual / kept
    if presence is not None:
        gain *= np.maximum(presence, 0)
    if tone is not None:
        gain = np.maximum(gain, np.sqrt(tone / kept))
    return gain.clip(lowest, 1)


class Filtered:
    """A track and what linear filters took out of it, as powers (frame, band)."""

    def __init__(self, heard: np.ndarray, removed: np.ndarray, bands: Bands) -> None:
        """Both are spectra (frame, bin), of a track at its usual power of 1."""
        self._spectra, self._bands = (heard, removed), bands
        self.untouched, self.kept, self.removed = smoothed(bands.powers(heard, removed))

    @cached_property
    def room_tone(self) -> np.ndarray:
        """(band,): the mean of the quietest frames, apart from digital silence."""
        is_live = self.untouched.max(axis=1) > 2 * TINY
        frames = self.kept[is_live] if is_live.any() else self.kept
        loudness = np.log(frames).mean(axis=1)
        return frames[loudness <= np.quantile(loudness, QUIET_FRAMES)].mean(axis=0)

    def capped(self, gain: np.ndarray) -> np.ndarray:
        """Filters that no longer fit add sound of their own, and so do any at the edge of a gap."""
        return np.minimum(gain, np.sqrt(LOUDEST * self.untouched / self.kept))

    def mixed(self, of_heard: np.ndarray, of_removed: np.ndarray) -> np.ndarray:
        """The two spectra added up, each under its own gain."""
        return self._bands.mixed(*self._spectra, np.array([of_heard, of_removed]))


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


def smoothed(powers: np.ndarray) -> np.ndarray:
    """(..., frame, band), averaged with the frames on either side."""
    padded = np.pad(powers.astype(float), ((0, 0), (1, 1), (0, 0)))
    return (padded[:, :-2] + 2 * padded[:, 1:-1] + padded[:, 2:]) / 4 + TINY


def with_decay(power: np.ndarray) -> np.ndarray:
    """(frame, band), falling no faster than a room's reverberation does."""
    held = power.copy()
    for age in range(1, DECAY_FRAMES):
        np.maximum(held[age:], DECAY**age * power[:-age], out=held[age:])
    return held
