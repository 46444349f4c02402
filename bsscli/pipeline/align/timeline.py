"""Files from separate recorders, side by side on the first one's clock, and the way back."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from bsscli.dsp.resampling import Converted, Retimed, TimeMap
from bsscli.dsp.views import SideBySide
from bsscli.pipeline.align.clocks import Clock
from bsscli.recording import Recording

DROPS_NAMED = 3  # in a notice


@dataclass(frozen=True)
class Placement:
    """What was found about a file's clock, as plain data."""

    offset: float  # seconds from the first file's start to this one's
    ppm: float  # how much faster than the first file's its clock runs, on average
    jumps: tuple[tuple[float, float], ...]  # seconds: where it dropped samples, and how many
    sample_rate: int
    shares_sound: bool  # with any other file
    group: int  # the same for files that share sound, directly or through others

    def about_drops(self, name: str) -> Iterator[str]:
        if jumps := self.jumps:
            drops = [f"{1000 * lost:.1f} ms at {time:.1f} s" for time, lost in jumps[:DROPS_NAMED]]
            more = f" and {len(jumps) - DROPS_NAMED} more times" * (len(jumps) > DROPS_NAMED)
            yield f"{name} dropped samples: {', '.join(drops)}{more}. This was allowed for."


class Timeline:
    """The common clock is the first file's: the same rate, and the same sample 0."""

    def __init__(
        self, recordings: Sequence[Recording], names: Sequence[str], clocks: Sequence[Clock]
    ) -> None:
        self.sample_rate = recordings[0].sample_rate
        self.clocks = clocks
        self._recordings = recordings
        files = list(zip(recordings, clocks, strict=True))
        self.spans = [_span(recording, clock) for recording, clock in files]
        self.whole = range(min(s.start for s in self.spans), max(s.stop for s in self.spans))
        self.placements = [_placement(*file, self.sample_rate) for file in files]
        self.notices = [
            notice
            for name, placement in zip(names, self.placements, strict=True)
            for notice in _describe(placement, name, names[0], self.sample_rate)
        ]

    @property
    def is_resampled(self) -> bool:
        """Whether any file takes more than a shift to bring into step."""
        return any(p.ppm or p.sample_rate != self.sample_rate for p in self.placements)

    def together(self, span: range) -> Recording:
        """All files' channels over a span of the common clock; silence where one did not run."""
        return SideBySide([
            Retimed(Converted(recording, self.sample_rate), self._into(file, span), len(span))
            for file, recording in enumerate(self._recordings)
        ])  # fmt: skip

    def on_own_clock(self, recording: Recording, file: int, span: range) -> Recording:
        """What `recording` holds over `span`, with the rate, length and timing of one file."""
        own = self._recordings[file]
        length = Converted(own, self.sample_rate).length
        retimed = Retimed(recording, self._into(file, span).inverse(), length)
        return Converted(retimed, own.sample_rate, own.length)

    def _into(self, file: int, span: range) -> TimeMap:
        """From the span's samples to the file's, once that has the common rate."""
        time_map = self.clocks[file].time_map
        scale = self.sample_rate / self._recordings[file].sample_rate
        return TimeMap(time_map.there - span.start, time_map.here * scale)


def _span(recording: Recording, clock: Clock) -> range:
    start, stop = clock.common_at([0, recording.length]).round(3)
    return range(math.floor(start), math.ceil(stop))


def _placement(recording: Recording, clock: Clock, common_rate: int) -> Placement:
    return Placement(
        offset=round(float(clock.common_at(0)) / common_rate, 6) + 0.0,
        ppm=round(1e6 * (clock.speed - 1), 2) + 0.0,
        jumps=tuple((round(time, 2), round(lost, 6)) for time, lost in clock.drops),
        sample_rate=recording.sample_rate,
        shares_sound=clock.shares_sound,
        group=clock.group,
    )


def _describe(placement: Placement, name: str, first: str, common_rate: int) -> Iterator[str]:
    if placement.sample_rate != common_rate:
        yield (
            f"{name} is at {placement.sample_rate} Hz; "
            f"it was resampled to the {common_rate} Hz of {first}."
        )
    offset, ppm = placement.offset, placement.ppm
    if placement.shares_sound and (offset or ppm):
        side = "before" if offset < 0 else "after"
        start = f"{abs(offset):.3f} s {side}" if round(offset, 3) else "with"
        speed = f"runs {abs(ppm):.1f} ppm {'faster' if ppm > 0 else 'slower'}"
        yield (
            f"{name} starts {start} {first}, and its clock "
            f"{speed if round(ppm, 1) else 'keeps the same pace'}; it was brought into step."
        )
    yield from placement.about_drops(name)
