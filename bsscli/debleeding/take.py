"""From the files of one take to their cleaned twins. Files and arrays both come this way."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bsscli.debleeding.cleaning import Cleaning, clean_tracks
from bsscli.debleeding.levels import Levels, cell_length, is_gated, measure_levels
from bsscli.debleeding.notices import about_clocks, about_locked_notes, about_tracks
from bsscli.debleeding.options import DebleedOptions
from bsscli.debleeding.tracks import Track, TrackOutcome, chosen_tracks, list_tracks
from bsscli.dsp.views import Picked, View
from bsscli.intake.clocks import synchronise
from bsscli.intake.clocks.linking import Clock
from bsscli.intake.clocks.timeline import Placement, Timeline
from bsscli.kernels.threads import parallel_map, worker_threads
from bsscli.progress import OnProgress, from_this_thread, ignore_progress
from bsscli.recipe.denoising import about_denoising, denoise_tracks
from bsscli.recipe.stages import StageReport
from bsscli.recipe.tracking.reporting import Change
from bsscli.recording import Recording

NOISE_CHECK_SECONDS = 20  # in which to see whether the denoiser takes too much


@dataclass(frozen=True)
class CleanedFile:
    """Both recordings have the file's rate and length, or with `sync` those of the first file."""

    cleaned: Recording
    untouched: Recording
    placement: Placement
    clock: Clock


@dataclass(frozen=True, kw_only=True)
class CleanedTake:
    files: list[CleanedFile]
    tracks: list[TrackOutcome]  # every channel of every file, in order
    notices: list[str]
    settings: dict[str, Any]
    stages: tuple[StageReport, ...] = field(repr=False)  # of the first fit


def clean_take(
    recordings: Sequence[Recording],
    options: DebleedOptions,
    on_progress: OnProgress = ignore_progress,
    *,
    names: Sequence[str],
    start_times: Sequence[float | None] | None = None,
) -> CleanedTake:
    """Take the others' sound out of each channel of `recordings`, which are one for each file.

    `start_times` are the files' own claims, in seconds, and serve as a hint.
    """
    tracks = list_tracks(recordings, names, options)
    chosen = chosen_tracks(tracks, recordings, names, options)
    own_levels = _measure(chosen, recordings, on_progress)
    live = [track for track in chosen if own_levels[track].any()]
    timeline = synchronise(recordings, names, start_times, on_progress)

    cleaning = Cleaning(dict.fromkeys(range(len(live)), "clean"), microphones=len(live))
    if len(live) > 1:
        together = Picked(timeline.together(timeline.whole), [track.number for track in live])
        levels = _on_common_clock({track: own_levels[track] for track in live}, timeline)
        cleaning = clean_tracks(together, levels, options, on_progress)

    outcomes = [track.outcome("silent" if track in chosen else "not chosen") for track in tracks]
    for n, track in enumerate(live):
        state = cleaning.states.get(n, "nobody's")
        outcomes[track.number] = track.outcome(state, cleaning.falls.get(n))
    notices = [
        *about_clocks(timeline.placements, names, options.sync),
        *about_tracks(outcomes, cleaning.microphones),
        *about_locked_notes([outcomes[live[n].number] for n in sorted(cleaning.doubtful)]),
    ]
    files = []
    for file, untouched in enumerate(recordings):
        if options.sync:
            columns = [track.number for track in tracks if track.file == file]
            untouched = Picked(timeline.together(timeline.spans[0]), columns)
        cleaned = _without_bleed(untouched, file, timeline, live, cleaning, options.sync)
        if options.denoise and (own := [track.channel for track in live if track.file == file]):
            cleaned, warnings = _without_noise(cleaned, own, names[file])
            notices += warnings
        placement, clock = timeline.placements[file], timeline.clocks[file]
        files.append(CleanedFile(cleaned, untouched, placement, clock))
    return CleanedTake(
        files=files,
        tracks=outcomes,
        notices=notices,
        settings=_settings(options, chosen, cleaning, timeline),
        stages=cleaning.stages,
    )


def _measure(
    tracks: list[Track], recordings: Sequence[Recording], on_progress: OnProgress
) -> dict[Track, np.ndarray]:
    """Each track's levels, on its own clock."""
    on_progress = from_this_thread(on_progress)

    def measure_file(file: int) -> dict[Track, np.ndarray]:
        own = [track for track in tracks if track.file == file]
        columns, names = [track.channel for track in own], [track.name for track in own]
        levels = measure_levels(recordings[file], columns, names, on_progress)
        return dict(zip(own, levels, strict=True))

    files = sorted({track.file for track in tracks})
    with worker_threads():
        return {
            track: row for some in parallel_map(measure_file, files) for track, row in some.items()
        }


def _on_common_clock(own_levels: dict[Track, np.ndarray], timeline: Timeline) -> Levels:
    cell = cell_length(timeline.sample_rate)
    middles = np.arange(timeline.whole.start + cell / 2, timeline.whole.stop - cell / 2, cell)
    rows = []
    for track, levels in own_levels.items():
        own_cell = cell_length(timeline.placements[track.file].sample_rate)
        own_middles = own_cell * (np.arange(-1, len(levels) + 1) + 1 / 2)
        common = timeline.clocks[track.file].common_at(own_middles)
        rows.append(np.interp(middles, common, np.pad(levels, 1)))
    return Levels.of(np.array(rows), np.array([*map(is_gated, own_levels.values())]), cell)


def _without_bleed(
    recording: Recording,
    file: int,
    timeline: Timeline,
    live: list[Track],
    cleaning: Cleaning,
    sync: bool,
) -> Recording:
    """Only the bleed is resampled to the file's clock, so that the file's own sound need not be."""
    for removal in cleaning.removals:
        if own := [n for n in removal.places if live[n].file == file]:
            bleed = removal.bleed(own)
            on_clock = timeline.on_own_clock(bleed, 0 if sync else file, timeline.whole)
            channels = [live[n].channel for n in own]
            recording = _Amended(recording, channels, on_clock, np.subtract)
    return recording


def _without_noise(
    recording: Recording, channels: list[int], name: str
) -> tuple[Recording, list[str]]:
    noisy = Picked(recording, channels)
    denoised = denoise_tracks(noisy)
    middle, reach = recording.length // 2, NOISE_CHECK_SECONDS * recording.sample_rate // 2
    span = max(middle - reach, 0), min(middle + reach, recording.length)
    warnings = about_denoising(noisy.read(*span), denoised.read(*span), name)
    return _Amended(recording, channels, denoised, lambda _, new: new), warnings


class _Amended(View):
    """A recording in which some channels become `combine(theirs, other's)`."""

    def __init__(
        self,
        recording: Recording,
        channels: list[int],
        other: Recording,
        combine: Callable[[np.ndarray, np.ndarray], np.ndarray],
    ) -> None:
        super().__init__(recording)
        self._columns, self._other, self._combine = channels, other, combine

    def read(self, start: int, stop: int) -> np.ndarray:
        samples = np.array(self.recording.read(start, stop), order="F")
        for column, other in zip(self._columns, self._other.read(start, stop).T, strict=True):
            samples[:, column] = self._combine(samples[:, column], other)
        return samples


def _settings(
    options: DebleedOptions, chosen: list[Track], cleaning: Cleaning, timeline: Timeline
) -> dict[str, Any]:
    method = options.method
    jumps = [round((timeline.whole.start + at) / timeline.sample_rate, 2) for at in cleaning.jumps]
    return {
        "algo": method.name,
        "params": method.settings,
        "seed": method.seed,
        "strength": options.strength,
        "channels": [track.number + options.count_from for track in chosen],
        "sync": options.sync,
        "denoise": options.denoise,
        "window": cleaning.stages[-1].window if cleaning.stages else None,
        "stretch_seconds": cleaning.stretch_seconds,
        "changes": [Change("jump", seconds, seconds)._asdict() for seconds in jumps],
    }
