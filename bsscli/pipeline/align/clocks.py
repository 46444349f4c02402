"""Which file's clock each file is measured against, and where that puts it on the first's."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from bsscli.audio.metadata import metadata_of
from bsscli.dsp.resampling import Converted, TimeMap
from bsscli.dsp.spool import Spool
from bsscli.dsp.views import Picked
from bsscli.kernels.threads import parallel_map, worker_threads
from bsscli.pipeline.align.low_band import RATE, STAGE, LowBand
from bsscli.pipeline.align.matching import search_widely
from bsscli.pipeline.align.sro import Link, link_files
from bsscli.progress import OnProgress, from_this_thread
from bsscli.recording import Recording

TRAVEL_TIME = 0.05  # seconds; a steady lag up to this is the sound's, not the recorders'
RELAY_TIME = 0.35  # the same for files of one length, where a loudspeaker is the likelier cause
CONVINCING = 1.5  # the least evidence of sound in common
COMPELLING = 8  # the same, if it puts files of one length far apart
AMPLE = 0.75  # a link that holds for this share of a file's probes needs no better
MOST_CHANNELS = 8  # of a file, that are tried singly when their sum matches nothing
DAY = 24 * 3600


@dataclass
class Clock:
    """A file's clock, against the first file's."""

    time_map: TimeMap  # from its samples to the first file's
    group: int
    speed: float = 1.0  # against its nominal rate
    shares_sound: bool = False
    drops: list[tuple[float, float]] = field(default_factory=list)  # seconds: when, and how much

    @property
    def is_common(self) -> bool:
        """Whether its samples were taken together with the first file's."""
        return np.array_equal(self.time_map.here, self.time_map.there)

    def common_at(self, own_samples: ArrayLike) -> np.ndarray:
        return self.time_map(own_samples)

    def note_drop(self, time: float, lost: float) -> None:
        """Several links may see the same one."""
        if not any(abs(time - known) < 0.5 for known, _ in self.drops):
            self.drops = sorted([*self.drops, (time, lost)])


@dataclass(frozen=True)
class _Search:
    """What the probes of the shorter of two files found in the longer."""

    shorter: int
    longer: int
    link: Callable[[], Link]  # costly, and so measured only for a search that is used
    coverage: float  # the share of the file to be placed in which they found anything


def find_clocks(recordings: Sequence[Recording], on_progress: OnProgress) -> list[Clock]:
    """Files are placed one by one, each against a placed file with which it shares sound.

    The start times that files claim settle what the sound leaves open: which repeat of a loop is
    meant, and where a file that shares nothing goes.
    """
    files = _Files(recordings, from_this_thread(on_progress))
    files.prepare()
    clocks = {0: Clock(TimeMap.straight(), group=0)}
    while waiting := [n for n in range(len(recordings)) if n not in clocks]:
        if search := files.best_search(waiting, list(clocks)):
            _place(search, files, clocks)
        else:
            groups = 1 + max(clock.group for clock in clocks.values())
            clocks[waiting[0]] = Clock(files.guessed_place(waiting[0]), groups)
    return [clocks[n] for n in range(len(recordings))]


class _Files:
    def __init__(self, recordings: Sequence[Recording], on_progress: OnProgress) -> None:
        self.recordings, self.on_progress = recordings, on_progress
        self._channels = cache(self._keep_channels)
        self._band, self._search = cache(self._make_band), cache(self._make_search)

    def prepare(self) -> None:
        """Do on all cores what most takes need: hold every file against the first."""

        def link_to_first(file: int) -> None:
            search = self._search(file, 0, None, None)
            if search and search.coverage >= AMPLE:
                search.link()

        files = range(len(self.recordings))
        if len(files) > 1:
            with worker_threads():
                parallel_map(lambda file: self._band(file, None), files)
                parallel_map(link_to_first, files[1:])

    def are_alike(self, file: int, other: int) -> bool:
        a, b = self.recordings[file], self.recordings[other]
        return (a.sample_rate, a.length) == (b.sample_rate, b.length)

    def best_search(self, waiting: list[int], placed: list[int]) -> _Search | None:
        """The first that is ample, or else the best. Files of one recorder are tried first."""
        pairs = sorted(product(waiting, placed), key=lambda pair: not self.are_alike(*pair))
        for attempts in ([(*pair, None, None) for pair in pairs], self._single_channels(pairs)):
            convincing = []
            for attempt in attempts:
                if search := self._search(*attempt):
                    if search.coverage >= AMPLE:
                        return search
                    convincing.append(search)
            if convincing:
                return max(convincing, key=lambda search: search.coverage)
        return None

    def guessed_place(self, file: int) -> TimeMap:
        """By its start time if that is plausible, or else beginning with the first file."""
        first, recording = self.recordings[0], self.recordings[file]
        offset = self._stated_lag(file, 0) or 0
        overlaps = -_seconds(recording) < offset < _seconds(first)
        start = round(offset * first.sample_rate) if overlaps and not self.are_alike(file, 0) else 0
        return TimeMap.straight(start, first.sample_rate / recording.sample_rate)

    def _single_channels(
        self, pairs: list[tuple[int, int]]
    ) -> Iterator[tuple[int, int, int | None, int | None]]:
        """A sum can hide what files share, under a loud click track or by cancelling."""
        for file, other in pairs:
            if (count := self.recordings[file].channels) > 1:
                yield from ((file, other, n, None) for n in range(min(count, MOST_CHANNELS)))
            if (count := self.recordings[other].channels) > 1:
                yield from ((file, other, None, n) for n in range(min(count, MOST_CHANNELS)))

    def _stated_lag(self, file: int, other: int) -> float | None:
        """Seconds by which the file started after the other, also across midnight."""
        start, other_start = (metadata_of(self.recordings[n]).start_time for n in (file, other))
        if start is None or other_start is None:
            return None
        return (start - other_start + DAY / 2) % DAY - DAY / 2

    def _make_band(self, file: int, channel: int | None) -> LowBand:
        if channel is None:
            return LowBand(self.recordings[file], self.on_progress)
        return LowBand(Picked(self._channels(file), [channel]), self.on_progress)

    def _keep_channels(self, file: int) -> Recording:
        """So that the file is read only once more for all its single channels."""
        recording = self.recordings[file]
        channels = range(min(recording.channels, MOST_CHANNELS))
        return Spool(Converted(Picked(recording, channels), RATE))

    def _make_search(
        self, file: int, other: int, channel: int | None, other_channel: int | None
    ) -> _Search | None:
        """None if the files seem to share no sound."""
        bands = {file: self._band(file, channel), other: self._band(other, other_channel)}
        shorter, longer = sorted(bands, key=lambda n: bands[n].length)
        stated = self._stated_lag(shorter, longer)
        are_alike = self.are_alike(file, other)
        expected = 0 if stated is None else round(stated * RATE)
        guides, share = search_widely(bands[shorter], bands[longer], expected)
        is_surprising = are_alike and np.any(abs(guides.lags - expected) > RELAY_TIME * RATE)
        if guides.evidence(expected) < (COMPELLING if is_surprising else CONVINCING):
            return None
        coverage = share * bands[shorter].length / bands[file].length
        link = partial(link_files, bands[shorter], bands[longer], guides, are_alike)
        return _Search(shorter, longer, cache(link), coverage)


def _place(search: _Search, files: _Files, clocks: dict[int, Clock]) -> None:
    """Give a clock to whichever of the search's two files has none."""
    files.on_progress(STAGE, len(clocks), len(files.recordings))
    shorter, longer = search.shorter, search.longer
    are_alike = files.are_alike(shorter, longer)
    link = search.link()
    rate, other_rate = (files.recordings[n].sample_rate for n in (shorter, longer))
    time_map = _in_samples(link, rate, other_rate, RELAY_TIME if are_alike else TRAVEL_TIME)
    if longer in clocks:
        new, known, onward, speed = shorter, clocks[longer], time_map, 1 / (1 + link.drift)
    else:
        new, known, onward, speed = longer, clocks[shorter], time_map.inverse(), 1 + link.drift
    clocks[new] = Clock(onward.then(known.time_map), known.group, speed * known.speed)
    known.shares_sound = clocks[new].shares_sound = True
    for time, growth in link.jumps:
        if growth > 0:
            clocks[shorter].note_drop(time / RATE, growth / RATE)
        else:
            there = float(time_map(time / RATE * rate)) / other_rate
            clocks[longer].note_drop(there, -growth / RATE)


def _in_samples(link: Link, rate: int, other_rate: int, ordinary_lag: float) -> TimeMap:
    """From one file's samples to the other's. A steady lag is a whole number of them."""
    if link.time_map:
        return TimeMap(link.time_map.here * rate / RATE, link.time_map.there * other_rate / RATE)
    lag = link.lag / RATE if abs(link.lag) > ordinary_lag * RATE else 0
    return TimeMap.straight(round(lag * other_rate), other_rate / rate)


def _seconds(recording: Recording) -> float:
    return recording.length / recording.sample_rate
