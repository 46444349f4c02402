"""Step 3: each channel's role, and the moments at which it cannot be trusted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from bsscli.dsp.coherence import find_close
from bsscli.dsp.curves import Amplified, GainCurves
from bsscli.dsp.spans import merged_spans, spans_without
from bsscli.errors import InputError
from bsscli.options import Options
from bsscli.pipeline.align import Aligned
from bsscli.pipeline.scan.excerpt import Excerpt, choose_excerpt
from bsscli.pipeline.scan.levels import Levels
from bsscli.pipeline.screen.array_channels import ChannelExcerpt, leave_out_derived
from bsscli.pipeline.screen.channel_gains import find_channel_gains
from bsscli.pipeline.screen.close_microphones import group_by_microphone
from bsscli.pipeline.screen.copies import rounding_steps
from bsscli.pipeline.screen.roles import Roles
from bsscli.pipeline.screen.validity import Faults, Masked, find_faults
from bsscli.recipe.windows import excerpt_budget

if TYPE_CHECKING:
    from bsscli.pipeline.screen.playback import EchoPath

STEP_SAMPLES = 2**14  # that are enough to show what a channel was rounded to
MOSTLY = 0.5  # of the time with sound: a channel whose faults take more is left out, if it can be
GATED_AWAY = 0.03  # of a track's energy, which another's gate must miss for tracks to stay apart
LONGEST_HOLE = 10  # seconds; through a longer fault, `debleed` goes on looking for jumps


@dataclass(frozen=True)
class Screened:
    """From here on, a `channel` counts among those that are in use."""

    roles: Roles
    all_levels: Levels  # of every chosen channel
    levels: Levels
    faults: list[Faults]
    mixture: Masked  # what filters are fitted on: silent at the faults
    microphones: list[list[int]]  # the channels, with those of one microphone together
    is_close: np.ndarray  # (channel,): whether another microphone stands close by
    echo_paths: Sequence["EchoPath"] = ()
    moving_gains: GainCurves | None = None  # they are divided out of `levels` and `mixture`

    @property
    def aligned(self) -> Aligned:
        return self.roles.aligned

    @property
    def options(self) -> Options:
        return self.aligned.options

    @property
    def reference(self) -> int:
        return self.roles.used.index(self.roles.reference)

    @property
    def gated_tracks(self) -> list[int]:
        """The gated channels, if one of them shuts out another microphone's source.

        Nothing is then left to separate, and the tracks are the stems.
        """
        gated = [n for n, own in enumerate(self.faults) if own.is_gated]
        are_apart = any(
            self.faults[n].lost_sound > GATED_AWAY and not self.is_close[n] for n in gated
        )
        return gated if are_apart else []

    def seconds(self, sample: int) -> float:
        """A sample of the mixture, as a time in the first file or the reference microphone."""
        shift = self.aligned.span.start - self.aligned.delays[self.roles.reference]
        return (sample + shift) / self.mixture.sample_rate


def screen(aligned: Aligned, levels: Levels) -> Screened:
    roles, debleed = Roles(aligned), aligned.options.debleed
    roles.leave_out_dead(levels)
    roles.leave_out_named_mixes()
    excerpt = _excerpt(roles, levels.picked(roles.used))
    samples = excerpt.read(levels.picked(roles.used).recording)
    heard = ChannelExcerpt(roles.used, samples, levels.frames.sample_rate)
    steps = _rounding_steps(levels, excerpt)
    if debleed:
        from bsscli.pipeline.screen.playback import find_playback  # stems start sooner without it

        roles.leave_out_given_playback()
        groups = group_by_microphone(roles, levels, heard.only(roles.used))
        echo_paths = find_playback(roles, heard, groups)
        microphones = [[roles.used.index(n) for n in g] for g in groups if g[0] in roles.used]
        screened = _with_faults(roles, levels, heard, steps, microphones)
        return replace(screened, echo_paths=echo_paths)

    while True:
        leave_out_derived(roles, heard.only(roles.used + list(roles.copies)), steps, levels.gains)
        screened = _with_faults(roles, levels, heard, steps, [[n] for n in range(len(roles.used))])
        if screened.gated_tracks:
            faults = [replace(own, gaps=[], bursts=[], glitches=[]) for own in screened.faults]
            return replace(screened, faults=faults, mixture=Masked(screened.levels.recording, []))
        gone = {
            index: f"is missing or spoilt for {own.lost_time:.0%} of the time"
            for index, own in zip(roles.used, screened.faults, strict=True)
            if own.lost_time > MOSTLY
        }
        if not gone or len(roles.used) - len(gone) < 2:
            return _with_steady_gains(screened)
        roles.leave_out(gone)


def _with_steady_gains(screened: Screened) -> Screened:
    options, levels = screened.options, screened.levels
    if (
        options.method.preset == "paper"
        or options.motion == "still"
        or screened.roles.are_unrelated
    ):
        return screened
    if not (gains := find_channel_gains(screened.mixture, levels, screened.reference)):
        return screened
    levels = replace(levels, recording=Amplified(levels.recording, gains, -1))
    mixture = Masked(levels.recording, screened.mixture.holes)
    return replace(screened, levels=levels, mixture=mixture, moving_gains=gains)


def _with_faults(
    roles: Roles,
    all_levels: Levels,
    heard: ChannelExcerpt,
    steps: np.ndarray,
    microphones: list[list[int]],
) -> Screened:
    levels, heard = all_levels.picked(roles.used), heard.only(roles.used)
    faults = [Faults(gaps=own) for own in _absences(roles)]
    is_close = np.zeros(len(roles.used), bool)
    if len(microphones) > 1 and not roles.are_unrelated:
        # A glitch can hide that two microphones are close, so the thirds are looked at too.
        is_close, *in_thirds = (
            find_close(part, heard.sample_rate).sum(axis=1) > 0
            for part in (heard.samples, *np.array_split(heard.samples, 3))
        )
        is_ever_close = np.max([is_close, *in_thirds], axis=0)
        faults = find_faults(levels, _absences(roles), steps[roles.used], is_close, is_ever_close)
    if roles.aligned.options.debleed:  # the silence behind a gate is the track's own sound
        faults = [replace(own, gaps=[], dropouts=[]) if own.is_gated else own for own in faults]
    mixture = Masked(levels.recording, _holes(roles, [own.spans for own in faults]))
    return Screened(roles, all_levels, levels, faults, mixture, microphones, is_close)


def _excerpt(roles: Roles, levels: Levels) -> Excerpt:
    usable = spans_without(levels.sounding(), _holes(roles, _absences(roles)))
    if not usable and not roles.aligned.options.debleed:
        raise InputError("it holds no sound on all channels at once, so nothing can be separated.")
    budget = excerpt_budget(levels.frames.sample_rate, max(len(roles.used), 1))
    return choose_excerpt(levels, usable, budget)


def _absences(roles: Roles) -> list[list[range]]:
    """For each channel in use, the samples before it began to record and after it ended."""
    whole = [range(roles.aligned.recording.length)]
    return [spans_without(whole, roles.aligned.recorded(index)) for index in roles.used]


def _holes(roles: Roles, faults: list[list[range]]) -> list[range]:
    aligned = roles.aligned
    longest = LONGEST_HOLE * aligned.recording.sample_rate if aligned.options.debleed else np.inf
    return merged_spans([span for own in faults for span in own if len(span) <= longest])


def _rounding_steps(levels: Levels, excerpt: Excerpt) -> np.ndarray:
    """From a stretch as it was recorded, since fades fill the gaps between its values."""
    longest = max(excerpt.spans, key=len, default=range(1))
    middle = longest[max(0, len(longest) - STEP_SAMPLES) // 2 :][:STEP_SAMPLES]
    return rounding_steps(levels.recording.read(middle.start, middle.stop))
