"""The pass along the take: in each stretch, renew the paths, filter, and apply the gain."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from bsscli.debleeding.fitting import renew_paths
from bsscli.debleeding.gain import FilteredTrack
from bsscli.debleeding.levels import Levels
from bsscli.debleeding.options import DebleedOptions
from bsscli.debleeding.paths import Paths
from bsscli.debleeding.sound import MOST_VALUES, Sound, are_live
from bsscli.dsp.views import View
from bsscli.kernels.threads import parallel_map
from bsscli.recording import Recording

STRETCH_SECONDS = 60  # no less than the excerpt, or a short take would be fitted again in halves
FADE_SECONDS = 0.25

Item = TypeVar("Item")


class Bleed(View):
    """All that is to be taken out of each track.

    Each stretch starts from the paths of the one before, so it must be read once, in order, and
    `stretch` samples at a time. A `Spool` does that.
    """

    def __init__(
        self,
        tracks: Recording,
        levels: Levels,
        paths: Paths,
        allowed: np.ndarray,
        options: DebleedOptions,
    ) -> None:
        super().__init__(tracks)
        longest = min(STRETCH_SECONDS * self.sample_rate, MOST_VALUES // self.channels)
        self.stretch = math.ceil(self.length / math.ceil(self.length / longest))
        self._levels, self._paths, self._allowed, self._options = levels, paths, allowed, options
        self._overhang = np.zeros((0, self.channels))  # of the last stretch, to fade from
        self._next: Sound | None = None
        self._falls: list[list[tuple[float, float]]] = [[] for _ in range(self.channels)]

    def fall(self, track: int) -> float:
        """How many dB a track fell where the bleed was, over all that has been read."""
        decibels, weights = np.transpose(self._falls[track] or [(0, 1)])
        return float(np.average(decibels, weights=weights))

    def read(self, start: int, stop: int) -> np.ndarray:
        fade, span = round(FADE_SECONDS * self.sample_rate), self._span(start)
        sound = self._next or self._sound(span)
        # The next stretch is read meanwhile, by whichever thread would otherwise wait.
        steps: tuple[Callable[[], Any], ...] = (
            lambda: self._remove(sound),
            lambda: self._sound(self._span(stop)) if stop < self.length else None,
        )
        removed, self._next = parallel_map(lambda step: step(), steps)
        removed = removed[start - span.start :]
        earlier = self._overhang[: stop - start]
        self._overhang = removed[stop - start :][:fade].copy()
        share = np.linspace(1, 0, len(earlier))[:, None]
        removed[: len(earlier)] += share * (earlier - removed[: len(earlier)])
        return removed[: stop - start] * self._levels.scales

    def _span(self, start: int) -> range:
        """The stretch that starts there, with its fade into the next and the filters' reach."""
        fade, reach = round(FADE_SECONDS * self.sample_rate), self._paths.stft.window // 2
        return range(max(start - reach, 0), min(start + self.stretch + fade + reach, self.length))

    def _sound(self, span: range) -> Sound:
        return Sound.read(self.recording, self._levels, [span])

    def _remove(self, sound: Sound) -> np.ndarray:
        filled = sound.filled(self._paths)
        if self.stretch < self.length:  # else the first fit has heard all that there is
            self._paths = renew_paths(self._paths, filled, self._allowed, self._options.method)
        removed = self._paths.bleed(filled.samples)
        del filled
        return self._with_gain(sound.samples, removed)

    def _with_gain(self, samples: np.ndarray, removed: np.ndarray) -> np.ndarray:
        """`removed`, which the filters found, changed in place to all that is to go."""
        every = range(self.channels)
        is_open = parallel_map(lambda n: are_live(samples[:, n]) & self._allowed[n].any(), every)
        tracks = parallel_map(
            lambda n: FilteredTrack(samples[:, n], removed[:, n] * is_open[n], self.sample_rate),
            every,
        )
        gains = parallel_map(
            lambda n: tracks[n].gain(self._options.strength, _others(tracks, n)), every
        )

        def finish(n: int) -> None:
            track, fall = tracks[n], tracks[n].fall(gains[n])
            # A stretch that would come out louder is better left as it was.
            if fall > 0 and is_open[n].any():
                false_share = track.false_share(_others(tracks, n), _others(gains, n))
                np.multiply(track.all_removed(gains[n], false_share), is_open[n], out=removed[:, n])
                self._falls[n].append((fall, track.removed.sum()))
            else:
                removed[:, n] = 0

        parallel_map(finish, every)
        return removed


def _others(items: list[Item], index: int) -> list[Item]:
    return items[:index] + items[index + 1 :]
