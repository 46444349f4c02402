"""The files of one recording, from one recorder or from several. Each channel is a track."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bsscli.audio.metadata import Metadata, metadata_of
from bsscli.dsp.views import View
from bsscli.errors import InputError
from bsscli.pipeline.align.clocks import find_clocks
from bsscli.pipeline.align.timeline import Timeline
from bsscli.progress import OnProgress, ignore_progress
from bsscli.recording import Recording

LIKE_LENGTH = 0.99  # the shortest file over the longest, if one recorder wrote them
LEAST_LENGTH = 0.5  # the same, below which too much would be lost by trimming


class Track(NamedTuple):
    file: int
    channel: int  # in that file


class Take:
    def __init__(
        self,
        files: Sequence[Recording],
        names: Sequence[str] = ("mixture",),
        on_progress: OnProgress = ignore_progress,
    ) -> None:
        self.files, self.names, self._on_progress = files, names, on_progress
        self.tracks = [Track(n, c) for n, file in enumerate(files) for c in range(file.channels)]

    def name(self, track: int, count_from: int) -> str:
        file, channel = self.tracks[track]
        suffix = f" channel {channel + count_from}" if self.files[file].channels > 1 else ""
        return self.names[file] + suffix

    def describe(self, file: int) -> str:
        length, rate = self.files[file].length, self.files[file].sample_rate
        return f"{self.names[file]} has {length} samples ({length / rate:.2f} s at {rate} Hz)"

    @cached_property
    def metadata(self) -> Metadata:
        return Metadata.side_by_side([(metadata_of(file), file.channels) for file in self.files])

    @cached_property
    def timeline(self) -> Timeline:
        """Found from the sound when it is first asked for, so that refusals can come before."""
        return Timeline(self.files, self.names, find_clocks(self.files, self._on_progress))

    @cached_property
    def stacked(self) -> Recording:
        """The mixture that `separate` works on."""
        return Stack(self) if self.files[1:] else self.files[0]


class Stack(View):
    """All tracks side by side, on the first file's clock.

    It is as long as the first file, or as the shortest if all began together on one clock.
    """

    def __init__(self, take: Take) -> None:
        lengths, self.notices = [file.length for file in take.files], list(take.timeline.notices)
        shortest, longest = int(np.argmin(lengths)), int(np.argmax(lengths))
        share, length = lengths[shortest] / lengths[longest], lengths[0]
        are_in_step = all(clock.is_common for clock in take.timeline.clocks)
        # What looks like one recorder's files is judged channel by channel, as one file would be.
        if not are_in_step or share < LIKE_LENGTH:
            _check_one_take(take)
        if are_in_step and LEAST_LENGTH <= share < 1:
            length = lengths[shortest]
            self.notices.append(
                f"{take.describe(shortest)} but {take.describe(longest)}; "
                "all are trimmed to the shortest."
            )
        super().__init__(take.timeline.together(range(length)))

    def read(self, start: int, stop: int) -> np.ndarray:
        return self.recording.read(start, stop)


def _check_one_take(take: Take) -> None:
    """A single channel that shares no sound may be a click track, which is left out later."""
    groups = [clock.group for clock in take.timeline.clocks]
    channels = Counter(groups[track.file] for track in take.tracks)
    largest = max(channels, key=channels.__getitem__)
    one = take.files[groups.index(largest)]
    for n, (other, group) in enumerate(zip(take.files, groups, strict=True)):
        could_belong = (
            channels[group] == 1 < channels[largest]
            and other.sample_rate == one.sample_rate
            and LEAST_LENGTH <= other.length / one.length <= 1 / LEAST_LENGTH
        )
        if group != largest and not could_belong:
            raise InputError(
                f"{take.describe(groups.index(largest))}, {take.describe(n)}, and they share no "
                "sound. --stack takes files that were recorded together."
            )
