"""One recording that came as several files, from one recorder or from several."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from bsscli.audio.metadata import Metadata
from bsscli.audio.reading import AudioFile
from bsscli.errors import InputError
from bsscli.intake.clocks.timeline import Timeline, synchronise
from bsscli.progress import OnProgress, ignore_progress

LIKE_LENGTH = 0.99  # the shortest file over the longest, if one recorder wrote them
LEAST_LENGTH = 0.5  # the same, below which too much would be lost by trimming


class Stack:
    """A `Recording` of the files' channels side by side, on the first one's clock.

    It is as long as the first file, or as the shortest if all began together on one clock.
    """

    def __init__(
        self, files: Sequence[AudioFile], on_progress: OnProgress = ignore_progress
    ) -> None:
        names, start_times = [f.name for f in files], [f.metadata.start_time for f in files]
        timeline = synchronise(files, names, start_times, on_progress)
        self.placements = timeline.placements
        self.metadata = Metadata.side_by_side([(file.metadata, file.channels) for file in files])
        self.notices = [f"{file.name}: {notice}" for file in files for notice in file.notices]
        self.notices += timeline.notices

        shortest = min(files, key=lambda file: file.length)
        longest = max(files, key=lambda file: file.length)
        share = shortest.length / longest.length
        are_in_step = all(clock.is_common for clock in timeline.clocks)
        # What looks like one recorder's files is judged channel by channel, as one file would be.
        if not are_in_step or share < LIKE_LENGTH:
            _check_one_take(files, timeline)
        self.length = files[0].length
        if are_in_step and LEAST_LENGTH <= share < 1:
            self.length = shortest.length
            self.notices.append(
                f"{_describe_length(shortest)} but {_describe_length(longest)}; "
                "all are trimmed to the shortest."
            )
        self._together = timeline.together(range(self.length))
        self.sample_rate, self.channels = self._together.sample_rate, self._together.channels

    def read(self, start: int, stop: int) -> np.ndarray:
        return self._together.read(start, stop)


def _check_one_take(files: Sequence[AudioFile], timeline: Timeline) -> None:
    """A single channel that shares no sound may be a click track, which is left out later."""
    groups = [placement.group for placement in timeline.placements]
    channels = Counter[int]()
    for file, group in zip(files, groups, strict=True):
        channels[group] += file.channels
    take = max(channels, key=channels.__getitem__)
    one = files[groups.index(take)]
    for other, group in zip(files, groups, strict=True):
        could_belong = (
            channels[group] == 1 < channels[take]
            and other.sample_rate == one.sample_rate
            and LEAST_LENGTH <= other.length / one.length <= 1 / LEAST_LENGTH
        )
        if group != take and not could_belong:
            raise InputError(
                f"{_describe_length(one)}, {_describe_length(other)}, and they share no sound. "
                "--stack takes files that were recorded together."
            )


def _describe_length(file: AudioFile) -> str:
    seconds = file.length / file.sample_rate
    return f"{file.name} has {file.length} samples ({seconds:.2f} s at {file.sample_rate} Hz)"
