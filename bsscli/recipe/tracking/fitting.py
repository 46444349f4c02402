"""From a whole mixture to filters that follow its changes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bsscli.dsp.changing import ChangingSeparator
from bsscli.dsp.filters import FixedFilters
from bsscli.dsp.processors import Processed, Separator, all_at
from bsscli.dsp.stft import quick_size
from bsscli.kernels.threads import parallel_map
from bsscli.methods.mixture import outputs_for
from bsscli.progress import OnProgress, ignore_progress
from bsscli.recipe import windows
from bsscli.recipe.fitting import fit_filters
from bsscli.recipe.method import Method
from bsscli.recipe.stages import StageReport
from bsscli.recipe.tracking.changes import Stretch, find_stretches
from bsscli.recipe.tracking.gliding import follow
from bsscli.recipe.tracking.identity import Register
from bsscli.recipe.tracking.reporting import Change, about_changes, list_changes
from bsscli.recipe.tracking.shelf import Shelf
from bsscli.recipe.tracking.timing import moment_of_jump
from bsscli.recording import Recording

GLIDE_WINDOW = 0.4  # seconds: long enough for an echo, short enough for a slow walk
LONGEST_GLIDE = 30  # seconds that are followed from one fit
JUMP_REACH = 1.5  # seconds each way in which a jump's exact moment is sought
FADE_SECONDS = 0.1


class Tracked(NamedTuple):
    separator: Separator
    stages: tuple[StageReport, ...]  # of the longest stretch
    changes: list[Change]
    notices: list[str]


@dataclass(frozen=True, kw_only=True)
class Tracker:
    mixture: Recording  # at about unit power; it may hold digital silence
    excerpt: np.ndarray  # (sample, channel): what to fit on if nothing moves
    excerpt_of: Callable[[range], np.ndarray]  # the same, for a part of the mixture
    method: Method
    sources: int
    reference: int
    on_progress: OnProgress = ignore_progress

    def fit(self, motion: str) -> Tracked:
        """`motion` is "auto", "still" or "moving". Where "auto" finds no change, it is "still"."""
        # The paper's filters are fixed, and one source has no other to be told from.
        is_fixed = self.method.preset == "paper" or self.sources < 2
        # Still filters too must know of movement, if there are spare microphones to restrain.
        if is_fixed or (motion == "still" and self.sources == self.mixture.channels):
            return self._fit_still(moves=False)
        stretches = find_stretches(self.mixture, self.sources, self.on_progress, self._shortest())
        if motion == "moving":
            stretches = [replace(stretch, glides=bool(stretch.cells)) for stretch in stretches]
        stretches = [part for whole in stretches for part in self._parts(whole)]
        moves = len(stretches) > 1 or stretches[0].glides
        if moves and motion != "still":
            return self._fit_changing(stretches)
        return self._fit_still(moves)

    def _fit_still(self, moves: bool) -> Tracked:
        filters, stages = self._fit_filters(self.excerpt, self.method, moves, self.on_progress)
        return Tracked(filters, stages, [], [])

    def _fit_changing(self, stretches: list[Stretch]) -> Tracked:
        rate, shelf, starts = self.mixture.sample_rate, Shelf(), []
        register, reports = Register(rate, self.reference), []
        samples = self.excerpt_of(self._sounding(stretches[0]))
        for index, stretch in enumerate(stretches):
            self.on_progress("Following the movement", index, len(stretches))
            # The next one's excerpt is chosen meanwhile, by whichever thread would otherwise wait.
            steps: list[Callable[[], Any]] = [partial(self._fit_stretch, stretch, samples)]
            steps += [
                partial(self.excerpt_of, self._sounding(s)) for s in stretches[index + 1 :][:1]
            ]
            (filters, stems, stages), *following = parallel_map(lambda step: step(), steps)
            samples = following[0] if following else samples
            filters = register.in_order(filters, stems)
            start = stretch.span.start
            if stretch.jumps:
                near = self._near_jump(stretches[index - 1], stretch)
                start = moment_of_jump(self._stems(shelf[-1]), self._stems(filters), near)
            shelf.append(filters)
            starts.append(start)
            reports.append((len(stretch.span), stages))
        self.on_progress("Following the movement", len(stretches), len(stretches))
        separator = ChangingSeparator(shelf, starts, round(FADE_SECONDS * rate))
        changes = list_changes(stretches, [edge / rate for edge in (*starts, self.mixture.length)])
        stages = max(reports, key=lambda report: report[0])[1]
        return Tracked(separator, stages, changes, list(about_changes(changes)))

    def _fit_stretch(
        self, stretch: Stretch, samples: np.ndarray
    ) -> tuple[FixedFilters, np.ndarray, tuple[StageReport, ...]]:
        """Its filters, their stems on its excerpt, and how the fit went."""
        method = self._gliding_method(len(samples)) if stretch.glides else self.method
        # Even a still stretch may hold the start of the change that ends it.
        filters, stages = self._fit_filters(samples, method, True, ignore_progress)
        stems = filters.heard_at(all_at(self.reference, filters)).process(samples, 0)
        if stretch.glides:
            filters = follow(filters, self.mixture, self._sounding(stretch), self.reference)
        return filters, stems, stages

    def _sounding(self, stretch: Stretch) -> range:
        return range(stretch.cells[0].start, min(stretch.cells[-1].stop, self.mixture.length))

    def _fit_filters(
        self, samples: np.ndarray, method: Method, moves: bool, on_progress: OnProgress
    ) -> tuple[FixedFilters, tuple[StageReport, ...]]:
        return fit_filters(
            samples,
            self.mixture.sample_rate,
            method,
            sources=self.sources,
            ref_mic=self.reference,
            moves=moves,
            on_progress=on_progress,
        )

    def _gliding_method(self, length: int) -> Method:
        rate, channels = self.mixture.sample_rate, self.mixture.channels
        window = quick_size(GLIDE_WINDOW * rate)
        is_affordable = window <= min(
            windows.longest_window(channels, self.sources), length / self._windows_needed()
        )
        if windows.users_window(self.method, rate) or not is_affordable:
            return self.method
        return replace(self.method, window=window)

    def _windows_needed(self) -> int:
        return outputs_for(self.mixture.channels, self.sources) + 1

    def _shortest(self) -> int:
        """The samples that a stretch needs for a fit, with some to spare for gaps in its sound."""
        rate = self.mixture.sample_rate
        window = windows.users_window(self.method, rate) or windows.SHORTEST_TOP * rate
        return int(1.5 * self._windows_needed() * window)

    def _parts(self, stretch: Stretch) -> list[Stretch]:
        """A glide, in parts that are short enough to be followed at once."""
        if not stretch.glides:
            return [stretch]
        longest = max(LONGEST_GLIDE * self.mixture.sample_rate, 4 * self._shortest())
        return stretch.cut_up(longest, self._shortest())

    def _near_jump(self, before: Stretch, after: Stretch) -> range:
        """Around the cut between them and any short pause there, within a third of each."""
        rate, cut = self.mixture.sample_rate, after.span.start
        pause = after.cells[0].start - before.cells[-1].stop
        reach = int(JUMP_REACH * rate) + min(pause // 2, int(2 * JUMP_REACH * rate))
        return range(
            cut - min(reach, len(before.span) // 3), cut + min(reach, len(after.span) // 3)
        )

    def _stems(self, filters: FixedFilters) -> Recording:
        return Processed(self.mixture, filters.heard_at(all_at(self.reference, filters)))
