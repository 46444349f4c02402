"""What the user is told about a recording that could be separated."""

from collections.abc import Iterator

import numpy as np

from bsscli.errors import option
from bsscli.intake.excerpt import Excerpt
from bsscli.intake.lapses import Lapses
from bsscli.intake.microphones import Microphones
from bsscli.intake.survey import Survey

MANY_CHANNELS = 4
LISTED_TIMES = 5
THIN_EXCERPT = 6  # seconds


def about_microphones(microphones: Microphones, sample_rate: int) -> Iterator[str]:
    for fault in microphones.describe_faults():
        yield f"Left out: {fault}."
    if microphones.are_unrelated:
        yield (
            "No two channels share any sound: they are separate already, or different takes. "
            "Use them as they are: each source is heard only at its own channel."
        )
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


def about_lapses(microphones: Microphones, lapses: list[Lapses], sample_rate: int) -> Iterator[str]:
    """`lapses` are those of the microphones in use."""
    clauses: dict[str, list[int]] = {}
    for index, own in zip(microphones.used, lapses, strict=True):
        if own.is_gated:
            clauses.setdefault("A noise gate on {} shuts again and again", []).append(index)
        elif own.audible_gaps:
            times = _times(own.audible_gaps, microphones.offsets[index], sample_rate)
            clauses.setdefault(f"A dropout or mute on {{}} {times}", []).append(index)
        if own.bumps:
            times = _times(own.bumps, microphones.offsets[index], sample_rate)
            clauses.setdefault(f"A bump, gust or crackle on {{}} {times}", []).append(index)
        if own.glitches:
            times = _times(own.glitches, microphones.offsets[index], sample_rate)
            clauses.setdefault(f"A glitch, dip or gust on {{}} {times}", []).append(index)
    for clause, indices in clauses.items():
        yield (
            f"{clause.format(microphones.name(*indices))}. Those moments were kept out of the fit, "
            "and the stems are less well separated there."
        )


def about_gated_tracks(microphones: Microphones, gated: list[int]) -> Iterator[str]:
    if gated:
        yield (
            f"A noise gate on {microphones.name(*gated)} has cut out the other sources' sound, "
            "which separation needs. Each stem is one of the tracks as it is, so the stems do not "
            "add up to one microphone. Export the tracks without the gate."
        )


def _times(spans: list[range], offset: int, sample_rate: int) -> str:
    """On the channel's own clock: "at 5.0-5.7 s, 62.5 s and 3 more"."""
    texts = []
    for span in spans[:LISTED_TIMES]:
        start, stop = (max(sample + offset, 0) / sample_rate for sample in (span.start, span.stop))
        texts.append(f"{start:.1f} s" if stop - start < 0.1 else f"{start:.1f}-{stop:.1f} s")
    more = len(spans) - len(texts)
    return f"at {', '.join(texts)}" + (f" and {more} more" if more else "")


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
