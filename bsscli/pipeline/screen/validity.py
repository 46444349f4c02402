"""Faults: moments at which a channel does not follow the mixing, and so must not steer a fit.

In a room, each channel's level stays within some range of the others'. `dropouts` finds where a
channel falls out of that range and `bursts` where it rises out of it, unless `phase_test` shows a
real sound to be the cause. Close microphones also hear the same bass; a glitch is where one does
not.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bsscli.dsp.spans import find_runs, merged_spans, spans_within
from bsscli.dsp.views import View
from bsscli.pipeline.scan.levels import AUDIBLE, Levels, loudest_other
from bsscli.pipeline.screen.bursts import find_bursts
from bsscli.pipeline.screen.dropouts import find_dead, find_muted, is_gated
from bsscli.recording import Recording

FADE_SECONDS = 0.02
NOTICEABLE = -35  # dB above the other channels' loud moments

PARTNERS = 2  # of a channel, the nearest: one glitch then blames only one of three microphones
OUT, IN = 0.5, 0.1  # the share of its bass that mismatches, in a frame out of step and one in step
FEWEST_FRAMES = 4  # in a glitch
REACH = 8  # frames without a verdict that still belong to a glitch, at each end
LONGEST_SECONDS, MOST_TIME = 4, 0.3  # more is a change of the mixing, and is followed instead


@dataclass(frozen=True, kw_only=True)
class Faults:
    """Those of one channel. Each list holds spans of samples, in order."""

    gaps: list[range]  # dropouts, mutes, and the times at which it was not recording
    bursts: list[range] = field(default_factory=list)
    glitches: list[range] = field(default_factory=list)
    dropouts: list[range] = field(default_factory=list)  # the gaps that lost more than a pause
    is_gated: bool = False  # the gaps are a noise gate's
    lost_time: float = 0  # the share of the time with sound that faults take
    lost_sound: float = 0  # the largest share of another channel's energy that falls in the gaps

    @cached_property
    def spans(self) -> list[range]:
        return merged_spans(self.gaps + self.bursts + self.glitches)

    @cached_property
    def flaws(self) -> list[range]:
        """Those of `spans` that are heard in the channel's own file."""
        return merged_spans(self.dropouts + self.bursts + self.glitches)


def find_faults(
    levels: Levels,
    absences: list[list[range]],
    steps: np.ndarray,
    is_close: np.ndarray,
    is_ever_close: np.ndarray,
) -> list[Faults]:
    """For each channel. `steps` is what each was rounded to."""
    frames, channels = levels.frames, range(len(absences))
    dead = [own + absences[n] for n, own in enumerate(find_dead(levels, steps))]
    gaps = [merged_spans(own + dead[n]) for n, own in enumerate(find_muted(levels, dead, is_close))]
    in_gaps = frames.mask_of(gaps)
    bursts = find_bursts(levels, in_gaps.sum(axis=0) == 0, is_close)
    is_known = in_gaps | frames.mask_of(bursts)
    glitches = [
        _glitches(levels, n, is_known.any(axis=0)) * int(is_ever_close[n]) for n in channels
    ]

    is_noticeable = loudest_other(levels.loudness) > NOTICEABLE
    has_sound = levels.loudness.max(axis=0) > AUDIBLE
    lost_time = (is_known | frames.mask_of(glitches))[:, has_sound].mean(axis=1)
    energy = 10 ** (levels.loudness / 10)  # (channel, frame)
    lost_sound = (in_gaps @ energy.T / energy.sum(axis=1)).max(axis=1)
    return [
        Faults(
            gaps=gaps[n],
            bursts=bursts[n],
            glitches=glitches[n],
            dropouts=[
                gap
                for gap in gaps[n]
                if is_noticeable[n, frames.touching(gap)].any()
                and not spans_within(absences[n], gap)
            ],
            is_gated=is_gated(levels, n, gaps[n]),
            lost_time=float(lost_time[n]),
            lost_sound=float(lost_sound[n]),
        )
        for n in channels
    ]


def _glitches(levels: Levels, channel: int, is_known: np.ndarray) -> list[range]:
    """Where it is out of step with all its partners, outside the frames with a known fault."""
    partners = [values for pair, values in levels.mismatch.items() if channel in pair][:PARTNERS]
    if not partners:
        return []
    shares = np.where(is_known, np.nan, np.fmin.reduce(partners))
    is_out, is_in = shares > OUT, shares < IN
    if is_out.sum() > MOST_TIME * np.isfinite(shares).sum():
        return []
    frames, runs = levels.frames, []
    longest = LONGEST_SECONDS * frames.sample_rate / frames.hop
    # A glitch goes on through pauses, until two frames on end are in step again.
    for run in find_runs(~(is_in & (np.roll(is_in, 1) | np.roll(is_in, -1))), FEWEST_FRAMES):
        out = run.start + np.flatnonzero(is_out[run.start : run.stop])
        if len(out) >= FEWEST_FRAMES and out[-1] - out[0] < longest:
            runs.append(range(max(run.start, out[0] - REACH), min(run.stop, out[-1] + 1 + REACH)))
    return merged_spans([frames.samples_of(run) for run in runs])


def validity(spans: list[range], part: range, sample_rate: int) -> np.ndarray:
    """A gain for each sample of `part`: 0 within the spans, rising smoothly to 1 outside them."""
    fade = max(round(FADE_SECONDS * sample_rate), 1)
    gains = np.ones(len(part))
    for span in spans_within(spans, range(part.start - fade, part.stop + fade)):
        time = np.arange(max(span.start - fade, part.start), min(span.stop + fade, part.stop))
        distance = np.maximum(span.start - time, time + 1 - span.stop).clip(0)
        gains[time - part.start] *= np.sin(np.pi / 2 * distance / fade) ** 2
    return gains


def masked(samples: np.ndarray, spans: list[range], part: range, sample_rate: int) -> np.ndarray:
    """The samples of `part`, (sample, ...), times their `validity`. It is not always a copy."""
    if not spans_within(spans, range(part.start - sample_rate, part.stop + sample_rate)):
        return samples
    return (samples.T * validity(spans, part, sample_rate)).T


class Masked(View):
    """Silent on all channels in its holes. A gain that all share leaves the mixing as it is."""

    def __init__(self, recording: Recording, holes: list[range]) -> None:
        super().__init__(recording)
        self.holes = holes

    def read(self, start: int, stop: int) -> np.ndarray:
        samples = self.recording.read(start, stop)
        return masked(samples, self.holes, range(start, stop), self.sample_rate)
