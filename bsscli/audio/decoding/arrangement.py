"""Decoded sound put in its place: a sample lies where its timestamp says, and a hole is silent."""

from array import array
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from bsscli.audio.decoding.timestamps import Timing, read_timing
from bsscli.audio.decoding.working_copy import WorkingCopy
from bsscli.recording import read_padded

RATES = range(1000, 1_000_000)  # any other is damage, and resampling it could fill the disk
# A few bytes can claim days. Silence may take this many seconds, and ten times the sound.
FREE_SILENCE, _SILENCE_PER_SOUND = 300.0, 10
UNNOTICED = 0.03  # seconds by which an encoder's delay sets one stream off from another
_LONGEST_OVERLAP = 1.0  # seconds; timestamps that go back further have begun anew
_SHORTEST_LAYOUT = 0.5  # seconds; a damaged frame can claim any rate and channels
_HARMLESS_DRIFT = 0.1  # seconds

# Remarks on a track, without their subject.
_LATE = "starts {seconds:.2f} s after the first, so it begins with silence"
_HOLE = "is damaged or missing at {where}; {seconds:.2f} s of silence stand in"
_OVERLAP = "overlaps itself at {where}; {seconds:.2f} s are left out"
_JUMP = "has timestamps that jump by {seconds:+.2f} s at {where}; it goes on without a pause"
_NARROW = "has fewer channels for {seconds:.2f} s, from {where}; silence stands in for the others"


class _Clip(NamedTuple):
    copy: WorkingCopy
    source: float  # where it begins in the copy, in seconds
    time: float  # and in the track
    seconds: float


class Track:
    """One stream's frames, in a working copy for each rate and channel count that it has."""

    def __init__(self, *, is_fine: bool, tick: float = 0.0) -> None:
        self.seconds = 0.0  # of sound
        self.end = 0.0  # of the latest frame, on the file's clock
        self._is_fine, self._tick = is_fine, tick
        self._copies: dict[tuple[int, int], WorkingCopy] = {}
        self._homes: list[WorkingCopy] = []  # these three have an entry for each frame
        self._durations, self._leads = array("d"), array("d")
        self._events: dict[str, list[tuple[float, float]]] = defaultdict(list)  # time and seconds

    def append(self, frame: np.ndarray, sample_rate: int, stamp: float | None = None) -> None:
        """Takes (sample, channel). A frame without a timestamp follows the one before."""
        if (layout := (sample_rate, frame.shape[1])) not in self._copies:
            self._copies[layout] = WorkingCopy(*layout, is_fine=self._is_fine)
        self._copies[layout].append(frame)
        self._homes.append(self._copies[layout])
        self._leads.append((self.end if stamp is None else stamp) - self.seconds)
        self._durations.append(len(frame) / sample_rate)
        self.seconds += self._durations[-1]
        self.end = self._leads[-1] + self.seconds

    @cached_property
    def timing(self) -> Timing:
        return read_timing(np.array(self._leads), float(np.median(self._durations)), self._tick)

    @cached_property
    def copies(self) -> list[WorkingCopy]:
        """Those that are not damage."""
        lasting = [
            copy
            for copy in self._copies.values()
            if copy.sample_rate in RATES and copy.length >= _SHORTEST_LAYOUT * copy.sample_rate
        ]
        return lasting or [max(self._copies.values(), key=lambda copy: copy.length)]

    @property
    def channels(self) -> int:
        return max(copy.channels for copy in self.copies)

    def clips(self, time: float, lateness: float, most_silence: float) -> Iterator[_Clip]:
        """Its unbroken stretches, from `lateness` after `time`. Notes each break for `remarks`."""
        homes, steps = self._homes, {0: lateness, **self.timing.steps}
        changes = (frame for frame in range(1, len(homes)) if homes[frame] is not homes[frame - 1])
        used: dict[WorkingCopy, float] = defaultdict(float)
        for first, stop in pairwise(sorted({*steps, *changes, len(homes)})):
            step = steps.get(first, 0.0)
            if not -_LONGEST_OVERLAP <= step <= most_silence:
                self._events[_JUMP].append((time, step))
                step = 0.0
            elif step and (first or step > UNNOTICED):
                remark = _OVERLAP if step < 0 else _HOLE if first else _LATE
                self._events[remark].append((time, abs(step)))
            time, most_silence = time + step, most_silence - step

            copy, seconds = homes[first], sum(self._durations[first:stop])
            if copy not in self.copies:
                self._events[_HOLE].append((time, seconds))
            else:
                if copy.channels < self.channels:
                    self._events[_NARROW].append((time, seconds))
                yield _Clip(copy, used[copy], time, seconds)
            used[copy] += seconds
            time += seconds

    def remarks(self, sample_rate: int) -> Iterator[str]:
        """What it took to arrange it at this rate, as sentences without their subject."""
        for rate in sorted({rate for (rate, _), c in self._copies.items() if c in self.copies}):
            if rate != sample_rate:
                yield f"was resampled from {rate} to {sample_rate} Hz"
        for remark, events in self._events.items():
            where = f"{events[0][0]:.2f} s"
            where += f" and in {len(events) - 1} later place(s)" if len(events) > 1 else ""
            yield remark.format(where=where, seconds=sum(seconds for _, seconds in events))
        if abs(drift := self.timing.drift) > _HARMLESS_DRIFT:
            yield f"has timestamps that drift by {drift:+.2f} s in all; no sample is moved for that"

    def close(self) -> None:
        for copy in self._copies.values():
            copy.close()


class Arrangement:
    """`Samples` with the tracks side by side, at the highest rate. Closing it closes them.

    The first sound comes after `delay` seconds.
    """

    def __init__(self, tracks: Sequence[Track], delay: float = 0.0) -> None:
        self._tracks = tracks
        copies = [copy for track in tracks for copy in track.copies]
        self.sample_rate = rate = max(copy.sample_rate for copy in copies)
        for copy in copies:
            copy.finish(rate)
        *columns, self.channels = accumulate((track.channels for track in tracks), initial=0)
        earliest = min(track.timing.start for track in tracks)
        most_silence = FREE_SILENCE + _SILENCE_PER_SOUND * max(track.seconds for track in tracks)
        self._clips = [
            (clip, column)
            for track, column in zip(tracks, columns, strict=True)
            for clip in track.clips(delay, track.timing.start - earliest, most_silence)
        ]
        self._starts = np.array([round(clip.time * rate) for clip, _ in self._clips])
        self._stops = self._starts + [round(clip.seconds * rate) for clip, _ in self._clips]
        self.length = int(self._stops.max())

    def read(self, start: int, stop: int) -> np.ndarray:
        block = np.zeros((stop - start, self.channels))
        for index in np.flatnonzero((self._starts < stop) & (start < self._stops)):
            clip, column = self._clips[index]
            first, last = max(start, self._starts[index]), min(stop, self._stops[index])
            shift = round(clip.source * self.sample_rate) - self._starts[index]
            part = read_padded(clip.copy, int(first + shift), int(last + shift))
            if part.shape == block.shape:  # as in most files, which saves a copy
                block = part
            else:
                block[first - start : last - start, column : column + clip.copy.channels] = part
        return block

    def close(self) -> None:
        for track in self._tracks:
            track.close()
