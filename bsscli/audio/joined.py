"""One take that a recorder split into consecutive files."""

from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise

import numpy as np

from bsscli.audio.metadata.broadcast import SECONDS_A_DAY
from bsscli.audio.reading import AudioFile
from bsscli.errors import InputError

_STAMP_TOLERANCE = 0.05  # seconds; some recorders stamp whole video frames


class Joined:
    """A `Recording` of the parts one after another, with the first one's metadata."""

    def __init__(self, parts: Sequence[AudioFile]) -> None:
        for part in parts[1:]:
            _check_matches(parts[0], part)
        self._parts = _in_recorded_order(parts)
        self._starts = [0, *accumulate(part.length for part in self._parts)]
        first = self._parts[0]
        self.sample_rate, self.channels = first.sample_rate, first.channels
        self.length = self._starts.pop()
        self.metadata = first.metadata
        self.notices = [f"{part.name}: {notice}" for part in parts for notice in part.notices]
        if self._parts != list(parts):
            order = ", ".join(part.name for part in self._parts)
            self.notices.append(f"The parts are joined in the order of their timecode: {order}.")
        self.notices += _doubts(self._parts)

    def read(self, start: int, stop: int) -> np.ndarray:
        pieces = [
            part.read(max(start - begin, 0), min(stop - begin, part.length))
            for part, begin in zip(self._parts, self._starts, strict=True)
            if begin < stop and start < begin + part.length
        ]
        return np.concatenate(pieces) if pieces else np.empty((0, self.channels))


def _check_matches(first: AudioFile, part: AudioFile) -> None:
    if (part.channels, part.sample_rate) != (first.channels, first.sample_rate):
        raise InputError(
            f"{first.name} has {first.channels} channel(s) at {first.sample_rate} Hz but "
            f"{part.name} has {part.channels} at {part.sample_rate} Hz. --join takes the parts of "
            "one take; for files that were recorded at the same time, use --stack."
        )


def _pause_between(earlier: AudioFile, later: AudioFile) -> float | None:
    """In seconds, also across midnight; negative if they overlap. None if the stamps do not say."""
    start, next_start = earlier.metadata.start_time, later.metadata.start_time
    if start is None or next_start is None or start == next_start:  # some stamp all parts alike
        return None
    pause = next_start - start - earlier.length / earlier.sample_rate
    return (pause + SECONDS_A_DAY / 2) % SECONDS_A_DAY - SECONDS_A_DAY / 2


def _follows(earlier: AudioFile, later: AudioFile) -> bool:
    pause = _pause_between(earlier, later)
    return pause is not None and abs(pause) <= _STAMP_TOLERANCE


def _in_recorded_order(parts: Sequence[AudioFile]) -> list[AudioFile]:
    """As given, unless the timecode runs on through all of them in another order.

    A shell's `*` puts take-0001.wav before take.wav.
    """
    by_time = sorted(parts, key=lambda part: part.metadata.start_time or 0)
    for first in range(len(parts)):  # after midnight, the earliest stamp is not the first part's
        order = by_time[first:] + by_time[:first]
        if all(_follows(*pair) for pair in pairwise(order)):
            return order
    return list(parts)


def _doubts(parts: Sequence[AudioFile]) -> Iterator[str]:
    for earlier, later in pairwise(parts):
        if (pause := _pause_between(earlier, later)) and not _follows(earlier, later):
            yield (
                f"By its timecode, {later.name} starts {abs(pause):.2f} s "
                f"{'after' if pause > 0 else 'before'} {earlier.name} ends. They are joined end "
                "to end all the same; check that they are parts of one take, in order."
            )
