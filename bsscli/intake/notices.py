"""What the user is told about a recording that could be separated."""

from collections.abc import Iterator

import numpy as np

from bsscli.errors import option
from bsscli.intake.excerpt import Excerpt
from bsscli.intake.microphones import Microphones
from bsscli.intake.survey import Survey

MANY_CHANNELS = 4
THIN_EXCERPT = 6  # seconds


def about_microphones(microphones: Microphones, sample_rate: int) -> Iterator[str]:
    for fault in microphones.describe_faults():
        yield f"Left out: {fault}."
    used = microphones.used
    for index in used:
        if offset := microphones.offsets[index]:
            side = "behind" if offset > 0 else "ahead of"
            yield (
                f"Compensated a time offset: {microphones.name(index)} is "
                f"{1000 * abs(offset) / sample_rate:.1f} ms {side}"
                f" {microphones.name(microphones.reference)}. At the ends, where one has run out, "
                "the stems share the sound equally."
            )
    options = microphones.options
    if len(used) > MANY_CHANNELS and options.sources is None and not options.count_sources:
        yield (
            f"{len(used)} channels give {len(used)} stems. If there are fewer sources, say how "
            f"many with {option('sources')}: it is faster, and no source is split over several "
            "stems."
        )


def about_levels(microphones: Microphones, survey: Survey) -> Iterator[str]:
    if clipped := [index for index in microphones.used if survey.clipped[index]]:
        yield (
            f"Clipping in {microphones.name(*clipped)}: up to {np.max(survey.clipped[clipped]):.2%}"
            " of the samples. Its distortion cannot be separated; record with less gain."
        )
    if survey.dc[microphones.reference]:
        yield (
            f"A DC offset in {microphones.name(microphones.reference)} was removed: "
            "the stems add up to the recording without it."
        )


def about_excerpt(excerpt: Excerpt, sample_rate: int) -> Iterator[str]:
    seconds = len(excerpt.samples) / sample_rate
    if excerpt.is_selection and seconds < THIN_EXCERPT:
        yield (
            f"With so many channels at this sample rate, memory allows fitting on only "
            f"{seconds:.1f} s. Fewer {option('channels')} or a lower rate will probably separate "
            "better."
        )
