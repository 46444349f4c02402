"""The pass along the take: in each stretch, renew the paths, filter, and apply the gain.

A stretch in which the mixing jumps is cut there, by the search that `separate` uses.
"""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from bsscli.debleeding.fitting import refit_paths, renew_paths
from bsscli.debleeding.gain import FilteredTrack
from bsscli.debleeding.levels import Levels
from bsscli.debleeding.options import DebleedOptions
from bsscli.debleeding.paths import Paths
from bsscli.debleeding.sound import MOST_VALUES, Sound, are_live
from bsscli.dsp.views import View
from bsscli.kernels.threads import parallel_map
from bsscli.recipe.tracking.changes import SHORTEST, find_stretches
from bsscli.recording import ArrayRecording, Recording

STRETCH_SECONDS = 60  # no less than the excerpt, or a short take would be fitted again in halves
FADE_SECONDS = 0.25
LOOK_BACK_SECONDS = 8  # before a stretch, in the search for jumps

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
        self.jumps: list[int] = []  # the samples at which a microphone was moved or turned up
        self._fade = round(FADE_SECONDS * self.sample_rate)
        self._overhang = np.zeros((0, self.channels))  # of the last stretch, to fade from
        self._before = np.zeros((0, self.channels), np.float32)  # the sound before the next span
        self._next: Sound | None = None
        self._falls: list[list[tuple[float, float]]] = [[] for _ in range(self.channels)]

    def fall(self, track: int) -> float:
        """How many dB a track fell where the bleed was, over all that has been read."""
        decibels, weights = np.transpose(self._falls[track] or [(0, 1)])
        return float(np.average(decibels, weights=weights))

    def read(self, start: int, stop: int) -> np.ndarray:
        span = self._span(start)
        sound = self._next or self._sound(span)
        # The next stretch is read meanwhile, by whichever thread would otherwise wait.
        steps: tuple[Callable[[], Any], ...] = (
            lambda: self._remove(sound, span, range(start, stop)),
            lambda: self._sound(self._span(stop)) if stop < self.length else None,
        )
        removed, self._next = parallel_map(lambda step: step(), steps)
        return removed * self._levels.scales

    def _span(self, start: int) -> range:
        return self._widened(range(start, start + self.stretch))

    def _widened(self, part: range) -> range:
        """With its fade into the next, and the filters' reach."""
        reach = self._paths.stft.window // 2
        return range(max(part.start - reach, 0), min(part.stop + self._fade + reach, self.length))

    def _sound(self, span: range) -> Sound:
        return Sound.read(self.recording, self._levels, [span])

    def _remove(self, sound: Sound, span: range, stretch: range) -> np.ndarray:
        """What is to go from `stretch`. `sound` is that of `span`, which reaches further."""
        self.jumps += self._find_jumps(sound, span, stretch)
        edges = sorted({stretch.start, stretch.stop, *(n for n in self.jumps if n in stretch)})
        removed = []
        for start, stop in pairwise(edges):
            wider = self._widened(range(start, stop))
            part = sound.between(wider.start - span.start, wider.stop - span.start)
            # The first fit may have heard both sides of a jump.
            is_new = start in self.jumps or (start == 0 and bool(self.jumps))
            bleed = self._bleed_in(part, is_new)
            removed.append(self._faded_in(bleed[start - wider.start :], stop - start))
        return np.vstack(removed) if removed[1:] else removed[0]

    def _find_jumps(self, sound: Sound, span: range, stretch: range) -> list[int]:
        """One shows only with some seconds on each side, so it may be found a stretch late."""
        heard, first = np.vstack([self._before, sound.samples]), span.start - len(self._before)
        found = find_stretches(ArrayRecording(heard, self.sample_rate), self.channels)
        if span.stop < self.length and len(found[-1].cells) <= SHORTEST:
            found.pop()  # it may really begin later
        jumps = [first + each.span.start for each in found if each.jumps]
        jumps = sorted({max(jump, stretch.start) for jump in jumps if jump < stretch.stop})
        following = self._span(stretch.stop).start
        since = max(following - LOOK_BACK_SECONDS * self.sample_rate, first, *jumps)
        self._before = heard[since - first : following - first].copy()
        return jumps

    def _bleed_in(self, sound: Sound, is_new: bool) -> np.ndarray:
        allowed, method = self._allowed, self._options.method
        if is_new:
            self._paths = refit_paths(self._paths, sound, allowed, method)
        filled = sound.filled(self._paths)
        if not is_new and self.stretch < self.length:  # else a fit has heard all that there is
            self._paths = renew_paths(self._paths, filled, allowed, method)
        removed = self._paths.bleed(filled.samples)
        del filled
        return self._with_gain(sound.samples, removed)

    def _faded_in(self, removed: np.ndarray, length: int) -> np.ndarray:
        """Its first `length` samples, faded in. What follows them is the next overhang."""
        earlier = self._overhang[:length]
        self._overhang = removed[length:][: self._fade].copy()
        share = np.linspace(1, 0, len(earlier))[:, None]
        removed[: len(earlier)] += share * (earlier - removed[: len(earlier)])
        return removed[:length]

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
