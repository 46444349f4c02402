"""Lapses: stretches in which a channel does not follow the mixing, and so must not steer a fit.

In a room, each channel's level stays within some range of the others'. `levels` measures them.
`gaps` finds where a channel falls out of that range and `bumps` where it rises out of it, unless
`hearing` shows a real sound to be the cause. Close microphones also hear the same bass, and
`unison` finds where they do not. `trust` fades the lapses out for the fit, and `patching` fills
them in for the stems.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bsscli.dsp.spans import merged_spans
from bsscli.intake.lapses.bumps import find_bumps
from bsscli.intake.lapses.gaps import find_dead, find_muted, is_gated
from bsscli.intake.lapses.levels import AUDIBLE, Levels, loudest_other, measure_levels
from bsscli.intake.lapses.unison import frames_out_of_step
from bsscli.progress import OnProgress, ignore_progress
from bsscli.recording import Recording

NOTICEABLE = -35  # dB above the other channels' loud moments


@dataclass(frozen=True, kw_only=True)
class Lapses:
    """Those of one channel. Each list holds spans of samples, in order."""

    gaps: list[range] = field(default_factory=list)
    bumps: list[range] = field(default_factory=list)
    glitches: list[range] = field(default_factory=list)  # out of step, for any other reason
    audible_gaps: list[range] = field(default_factory=list)  # those that lost more than a pause
    is_gated: bool = False  # the gaps are a noise gate's
    lost_time: float = 0  # the share of the time with sound that lapses take
    lost_sound: float = 0  # the largest share of another channel's energy that falls in the gaps

    @cached_property
    def spans(self) -> list[range]:
        return merged_spans(self.gaps + self.bumps + self.glitches)


def find_lapses(
    recording: Recording,
    steps: np.ndarray,
    is_close: np.ndarray,
    is_ever_close: np.ndarray,
    on_progress: OnProgress = ignore_progress,
) -> list[Lapses]:
    """The lapses of each channel of a levelled and aligned recording.

    `steps` is what each channel was rounded to, and `is_close` marks those that have another
    microphone close by. A glitch can hide that, so `is_ever_close` is the same for any part.
    """
    levels = measure_levels(recording, on_progress)
    dead = find_dead(levels, steps)
    muted = find_muted(levels, dead, is_close)
    gaps = [merged_spans(first + second) for first, second in zip(dead, muted, strict=True)]
    in_gaps = levels.mask_of(gaps)
    bumps = find_bumps(levels, in_gaps.sum(axis=0) == 0, is_close)
    glitches = _glitches(levels, in_gaps | levels.mask_of(bumps), is_ever_close)

    is_noticeable = loudest_other(levels.loudness) > NOTICEABLE
    has_sound = levels.loudness.max(axis=0) > AUDIBLE
    lost_time = (in_gaps | levels.mask_of(bumps) | levels.mask_of(glitches))[:, has_sound].mean(1)
    energy = 10 ** (levels.loudness / 10)  # (channel, frame)
    lost_sound = (in_gaps @ energy.T / energy.sum(axis=1)).max(axis=1)
    return [
        Lapses(
            gaps=gaps[n],
            bumps=bumps[n],
            glitches=glitches[n],
            audible_gaps=[gap for gap in gaps[n] if is_noticeable[n, levels.frames_of(gap)].any()],
            is_gated=is_gated(levels, n, gaps[n]),
            lost_time=float(lost_time[n]),
            lost_sound=float(lost_sound[n]),
        )
        for n in range(recording.channels)
    ]


def _glitches(levels: Levels, is_known: np.ndarray, is_close: np.ndarray) -> list[list[range]]:
    """Where close channels are out of step, outside the frames in which any has a known lapse."""
    frames_a_second = levels.recording.sample_rate / levels.stft.hop
    return [
        merged_spans([levels.samples_of(run) for run in frames_out_of_step(own, frames_a_second)])
        for own in np.where(is_known.any(axis=0) | ~is_close[:, None], np.nan, levels.shares_out)
    ]
