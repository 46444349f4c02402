"""Step 1: level the channels, line them up, leave out what misbehaves, and take an excerpt."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bsscli.audio.metadata import metadata_of
from bsscli.dsp.views import Aligned, Picked
from bsscli.errors import InputError
from bsscli.intake.activity import Activity
from bsscli.intake.clocks.stack import Stack
from bsscli.intake.copies import rounding_steps
from bsscli.intake.excerpt import Excerpt, take_excerpt
from bsscli.intake.labels import Label, named_as_mixes
from bsscli.intake.lapses import Lapses, find_lapses
from bsscli.intake.lapses.trust import Trusted
from bsscli.intake.limits import chosen_channels
from bsscli.intake.microphones import Microphones
from bsscli.intake.notices import (
    about_excerpt,
    about_gated_tracks,
    about_lapses,
    about_levels,
    about_microphones,
)
from bsscli.intake.offsets import find_offsets
from bsscli.intake.screening import Lineup, screen
from bsscli.intake.sharing import find_close
from bsscli.intake.survey import Levelled, survey_recording
from bsscli.options import Options
from bsscli.progress import OnProgress, ignore_progress
from bsscli.recipe.presets import check_fits
from bsscli.recording import Recording

STEP_SAMPLES = 2**14
MOSTLY = 0.5  # of the time with sound: a channel whose lapses take more is left out, if it can be
GATED_AWAY = 0.03  # of a track's energy, which another's gate must miss for tracks to stay apart


@dataclass(frozen=True)
class Intake:
    """A recording made ready for a fit, and what it takes to undo that afterwards."""

    levelled: Levelled  # every chosen channel
    microphones: Microphones
    aligned: Aligned  # the microphones in use
    mixture: Trusted  # the same, but silent wherever one of them cannot be trusted
    activity: Activity  # of the mixture
    excerpt: Excerpt  # of the mixture
    # Gated microphones that each have a source of their own. If any, the tracks are the stems.
    gated_tracks: list[int]

    @property
    def reference(self) -> int:
        """The reference microphone, as a channel of the mixture."""
        return self.microphones.used.index(self.microphones.reference)

    @property
    def notices(self) -> list[str]:
        rate = self.mixture.sample_rate
        return [
            *about_microphones(self.microphones, rate),
            *about_gated_tracks(self.microphones, self.gated_tracks),
            *about_lapses(self.microphones, self.mixture.lapses, rate),
            *about_levels(self.microphones, self.levelled.survey),
            *about_excerpt(self.excerpt, rate),
        ]

    @property
    def settings(self) -> dict[str, Any]:
        microphones = self.microphones
        numbers = [channel + microphones.options.count_from for channel in microphones.channels]
        return {
            "channels": numbers,
            "ref_mic": numbers[microphones.reference],
            "channels_used": [numbers[index] for index in microphones.used],
            "channel_offsets": [microphones.offsets[index] for index in microphones.used],
            "fitted_seconds": round(len(self.excerpt.samples) / self.mixture.sample_rate, 3),
        }


def inspect(
    recording: Recording, options: Options, on_progress: OnProgress = ignore_progress
) -> Intake:
    channels = chosen_channels(recording, options)
    # Refuse early what is too short even if all spare channels turn out to be left out.
    sources = min(options.sources or 2, len(channels))
    check_fits(options.method, recording.sample_rate, recording.length, max(2, sources), sources)

    chosen = Picked(recording, channels)
    levelled = Levelled(chosen, survey_recording(chosen, options, on_progress))
    microphones = Microphones(options, channels)
    microphones.leave_out_dead(levelled.survey)
    labels = {n: Label.of(metadata_of(recording), channels[n]) for n in microphones.used}
    microphones.leave_out(named_as_mixes(labels))

    # A bad channel spoils the offsets and the excerpt, so each that is found starts a new round.
    while True:
        microphones.forget_copies()
        microphones.offsets = _offsets(levelled, microphones)
        excerpt = _excerpt(*_line_up(levelled, microphones), on_progress)
        steps = _rounding_steps(levelled, excerpt)
        lineup = Lineup(microphones.used, excerpt.samples, recording.sample_rate)
        if not screen(microphones, lineup, labels, steps, levelled.survey.decibels):
            continue
        if microphones.are_unrelated and isinstance(recording, Stack):
            raise InputError(
                "no two of these files share any sound: they are different takes, or separate "
                "already. --stack takes microphones that heard the same sound at the same time."
            )
        excerpt = replace(excerpt, samples=lineup.without(microphones.copies).samples)
        aligned, activity = _line_up(levelled, microphones)
        is_close, *in_thirds = (
            find_close(part, recording.sample_rate).sum(axis=1) > 0
            for part in (excerpt.samples, *np.array_split(excerpt.samples, 3))
        )
        if microphones.are_unrelated:
            lapses = [Lapses()] * aligned.channels
        else:
            is_ever_close = np.max([is_close, *in_thirds], axis=0)
            lapses = find_lapses(
                aligned, steps[microphones.used], is_close, is_ever_close, on_progress
            )
        gated = _gated_tracks(microphones, lapses, is_close)
        if gated or not (gone := _mostly_gone(microphones, lapses)):
            break
        microphones.leave_out(gone)

    mixture = Trusted(aligned, [Lapses()] * len(lapses) if gated else lapses)
    activity = replace(activity, holes=mixture.holes)
    if mixture.holes or (microphones.copies and any(aligned.offsets)):
        excerpt = _excerpt(aligned, activity, on_progress)
    return Intake(levelled, microphones, aligned, mixture, activity, excerpt, gated)


def _offsets(levelled: Levelled, microphones: Microphones) -> dict[int, int]:
    used, survey = microphones.used, levelled.survey
    activity = Activity(survey.powers[:, used], survey.cell, range(levelled.length))
    offsets = find_offsets(Picked(levelled, used), activity, used.index(microphones.reference))
    return dict(zip(used, offsets, strict=True))


def _line_up(levelled: Levelled, microphones: Microphones) -> tuple[Aligned, Activity]:
    used, survey = microphones.used, levelled.survey
    aligned = Aligned(Picked(levelled, used), [microphones.offsets[index] for index in used])
    return aligned, Activity(survey.powers[:, used], survey.cell, aligned.span)


def _excerpt(aligned: Aligned, activity: Activity, on_progress: OnProgress) -> Excerpt:
    excerpt = take_excerpt(aligned, activity, on_progress)
    if not excerpt.stretches:
        raise InputError("it holds no sound on all channels at once, so nothing can be separated.")
    return excerpt


def _rounding_steps(levelled: Levelled, excerpt: Excerpt) -> np.ndarray:
    """From a stretch as it was recorded, since fades fill the gaps between its values."""
    longest = max(excerpt.stretches, key=len)
    middle = longest[max(0, len(longest) - STEP_SAMPLES) // 2 :][:STEP_SAMPLES]
    return rounding_steps(levelled.read(middle.start, middle.stop))


def _gated_tracks(
    microphones: Microphones, lapses: list[Lapses], is_close: np.ndarray
) -> list[int]:
    """The gated channels, if one of them shuts out another microphone's source."""
    gated = [n for n, own in enumerate(lapses) if own.is_gated]
    if any(lapses[n].lost_sound > GATED_AWAY and not is_close[n] for n in gated):
        return [microphones.used[n] for n in gated]
    return []


def _mostly_gone(microphones: Microphones, lapses: list[Lapses]) -> dict[int, str]:
    """The faults of channels that cost more of the recording than they are worth."""
    gone = {
        index: f"is missing or spoilt for {own.lost_time:.0%} of the time"
        for index, own in zip(microphones.used, lapses, strict=True)
        if own.lost_time > MOSTLY
    }
    return gone if len(lapses) - len(gone) >= 2 else {}
