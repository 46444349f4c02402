"""Step 1: level the channels, line them up, leave out the useless ones, and take an excerpt."""

from dataclasses import dataclass, replace
from typing import Any

from bsscli.dsp.views import Aligned, Picked
from bsscli.errors import InputError
from bsscli.intake.activity import Activity
from bsscli.intake.copies import find_copies, rounding_steps
from bsscli.intake.excerpt import Excerpt, take_excerpt
from bsscli.intake.limits import chosen_channels
from bsscli.intake.microphones import Microphones
from bsscli.intake.notices import about_excerpt, about_levels, about_microphones
from bsscli.intake.offsets import find_offsets
from bsscli.intake.survey import Levelled, survey_recording
from bsscli.options import Options
from bsscli.progress import OnProgress, ignore_progress
from bsscli.recipe.presets import check_fits
from bsscli.recording import Recording

STEP_SAMPLES = 2**14


@dataclass(frozen=True)
class Intake:
    """A recording made ready for a fit, and what it takes to undo that afterwards."""

    levelled: Levelled  # every chosen channel
    microphones: Microphones
    mixture: Aligned  # the microphones in use, silent wherever they cannot be trusted
    excerpt: Excerpt  # of the mixture

    @property
    def reference(self) -> int:
        """The reference microphone, as a channel of the mixture."""
        return self.microphones.used.index(self.microphones.reference)

    @property
    def notices(self) -> list[str]:
        rate = self.mixture.sample_rate
        return [
            *about_microphones(self.microphones, rate),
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
    # With the fewest microphones there can be: some may yet be left out.
    sources = min(options.sources or 2, len(channels))
    check_fits(options.method, recording.sample_rate, recording.length, max(2, sources), sources)

    chosen = Picked(recording, channels)
    survey = survey_recording(chosen, options, on_progress)
    levelled = Levelled(chosen, survey)
    reference = 0 if options.ref_mic is None else channels.index(options.ref_mic)
    microphones = Microphones(options, channels, reference)
    microphones.leave_out_dead(survey)

    live = microphones.used
    reference = live.index(microphones.reference)
    activity = Activity(survey.powers[:, live], survey.cell, range(recording.length))
    unaligned = Picked(levelled, live)
    aligned = Aligned(unaligned, find_offsets(unaligned, activity, reference))
    microphones.offsets = dict(zip(live, aligned.offsets, strict=True))

    excerpt = take_excerpt(aligned, replace(activity, span=aligned.span), on_progress)
    if not excerpt.stretches:
        raise InputError("it holds no sound on all channels at once, so nothing can be separated.")
    # From a stretch as it was recorded, since fades fill the gaps between its values.
    longest = max(excerpt.stretches, key=len)
    middle = longest[max(0, len(longest) - STEP_SAMPLES) // 2 :][:STEP_SAMPLES]
    steps = rounding_steps(unaligned.read(middle.start, middle.stop))
    order = sorted(range(len(live)), key=lambda position: position != reference)
    microphones.leave_out_copies(find_copies(excerpt.samples, recording.sample_rate, steps, order))

    used = microphones.used
    if microphones.copies:
        excerpt = replace(excerpt, samples=excerpt.samples[:, [live.index(i) for i in used]])
    mixture = Aligned(Picked(levelled, used), [microphones.offsets[index] for index in used])
    return Intake(levelled, microphones, mixture, excerpt)
