"""Step 1: the chosen channels of all files as one recording, on one clock.

`timeline` places each file: its start, its sampling-rate offset (SRO) and its dropped samples.
`tdoa` then finds the channels that run late, in whichever file.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from bsscli.dsp.spans import spans_without
from bsscli.dsp.spool import Spool
from bsscli.dsp.views import Delayed, Picked, kept_if_short
from bsscli.errors import OutputError
from bsscli.options import Options
from bsscli.pipeline.align.limits import check_fit, chosen_channels
from bsscli.pipeline.align.take import Take
from bsscli.pipeline.align.tdoa import find_delays
from bsscli.recording import Recording


@dataclass(frozen=True)
class Aligned:
    """An `index`, here and in later steps, counts among the chosen channels."""

    take: Take
    options: Options
    channels: tuple[int, ...]  # those of the take that were chosen
    span: range  # of the first file's clock
    chosen: Recording  # the channels over that span, as they are
    delays: list[int]  # the samples by which each is held back, to be in step with the latest
    recording: Recording  # the same channels, in step
    notices: list[str]

    def name(self, *indices: int) -> str:
        """As the user knows them: by their files for `debleed`, and else by their numbers."""
        channels = [self.channels[index] for index in indices]
        if self.options.debleed:
            return " and ".join(self.take.name(n, self.options.count_from) for n in channels)
        return self.options.name_channels(channels)

    def recorded(self, index: int) -> list[range]:
        """The samples of `recording` that a channel recorded, and did not drop."""
        file = self.take.tracks[self.channels[index]].file
        own = self.take.timeline.spans[file] if self.options.debleed else self.span
        shift = self.delays[index] - self.span.start
        here, there = (knots := self.take.timeline.clocks[file].time_map).here, knots.there
        drops = np.flatnonzero(np.diff(there) > 2 * np.diff(here) * knots.step_at(-np.inf))
        dropped = [range(int(there[n]), int(there[n + 1]) + 1) for n in drops]
        return [range(s.start + shift, s.stop + shift) for s in spans_without([own], dropped)]

    def seconds(self, sample: int, index: int) -> float:
        """A sample of `recording`, as the time at which the user finds it in a channel."""
        file = self.take.tracks[self.channels[index]].file if self.options.debleed else 0
        common = sample - self.delays[index] + self.span.start
        own = self.take.timeline.clocks[file].time_map.inverse()(common)
        return max(float(own), 0) / self.take.files[file].sample_rate


def align(take: Take, options: Options) -> Aligned:
    channels = chosen_channels(take, options)
    notices = [] if options.debleed else check_fit(take.stacked, len(channels), options)
    # Twins keep their files' whole lengths. Stems have that of the first file.
    span = take.timeline.whole if options.debleed else range(take.stacked.length)
    chosen = kept_if_short(Picked(take.timeline.together(span), channels))
    delays = find_delays(chosen)
    recording: Recording = Delayed(chosen, delays, len(span) + max(delays))
    if take.timeline.is_resampled:
        with suppress(OutputError):  # without room to keep it, each later pass resamples again
            recording = Spool(recording)
    return Aligned(take, options, channels, span, chosen, delays, recording, notices)
