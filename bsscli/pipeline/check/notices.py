"""What the user is told about a recording, and about what was done with it."""

from collections.abc import Iterator, Sequence

import numpy as np

from bsscli.errors import option, worded
from bsscli.pipeline.align import Aligned
from bsscli.pipeline.render.twins import TrackOutcome
from bsscli.pipeline.scan.excerpt import Excerpt
from bsscli.pipeline.screen import Screened
from bsscli.pipeline.screen.roles import Roles
from bsscli.pipeline.screen.validity import Faults

MANY_CHANNELS = 4  # more than so many seldom have a source each
LISTED_TIMES = 5
THIN_EXCERPT = 6  # seconds
ABOUT_STATE = {
    "silent": "{name} is silent; it was left as it is.",
    "nobody's": (
        "{name} has no sound of its own, like a room microphone, an unused one or a mix; "
        "it was left as it is."
    ),
    "gated": (
        "{name} falls silent between its sounds, as behind a noise gate; it was left as it is. "
        "If there is bleed under its own sound, use the track from before the gate."
    ),
}


def about_clocks(aligned: Aligned) -> Iterator[str]:
    """For twins, starts and speeds are no news: they are part of the result."""
    placements, names = aligned.take.timeline.placements, aligned.take.names
    for placement, name in zip(placements, names, strict=True):
        yield from placement.about_drops(name)
        if aligned.options.sync and placement.group != placements[0].group:
            yield (
                f"{name} shares no sound with {names[0]}, so the two could not be brought into "
                "step by their sound. Check its timing."
            )


def about_tracks(tracks: Sequence[TrackOutcome], sources: int) -> Iterator[str]:
    for track in tracks:
        if track.state in ABOUT_STATE:
            yield ABOUT_STATE[track.state].format(name=track.name)
    if any(track.state == "cleaned" for track in tracks):
        return
    if sources < 2 and not any(track.state == "playback" for track in tracks):
        separate = worded(command="`bsscli separate`", python="bsscli.separate")
        yield (
            "No bleed was removed: that takes two or more microphones, each close to its own "
            f"source. To pull apart the sources in a stereo or array recording, use {separate}."
        )
    elif not any(track.state == "gated" for track in tracks):
        yield "No bleed was found. If you hear some, check that the tracks are of the same take."


def about_roles(screened: Screened) -> Iterator[str]:
    roles, used, aligned = screened.roles, screened.roles.used, screened.aligned
    for clause in roles.describe():
        yield f"Left out: {clause}."
    if roles.are_unrelated:
        yield (
            "No two channels share any sound: they are separate already, or different takes. "
            "Use them as they are: each source is heard only at its own channel."
        )
    for index in used:
        if offset := roles.offset(index):
            yield (
                f"Compensated a time offset: {aligned.name(index)} is "
                f"{1000 * abs(offset) / screened.mixture.sample_rate:.1f} ms "
                f"{'behind' if offset > 0 else 'ahead of'} {aligned.name(roles.reference)}. At the "
                "ends, where one has run out, the stems are less well separated."
            )
    if len(used) > MANY_CHANNELS and not (aligned.options.sources or aligned.options.count_sources):
        yield (
            f"{len(used)} channels give {len(used)} stems. If there are fewer sources, say how "
            f"many with {option('sources')}: it is faster, and no source is split over several "
            "stems."
        )
    if gated := [used[channel] for channel in screened.gated_tracks]:
        yield (
            f"A noise gate on {aligned.name(*gated)} has cut out the other sources' sound, "
            "which separation needs. Each stem is one of the tracks as it is, so the stems do not "
            "add up to one microphone. Export the tracks without the gate."
        )


def about_faults(roles: Roles, faults: list[Faults]) -> Iterator[str]:
    aligned, clauses = roles.aligned, dict[tuple[str, str], list[int]]()
    consequence = "the stems are less well separated"
    if aligned.options.debleed:
        consequence = "that track is left as it was"
    for index, own in zip(roles.used, faults, strict=True):
        if own.is_gated and not aligned.options.debleed:
            clauses.setdefault(("A noise gate", "shuts again and again"), []).append(index)
        for kind, spans in (
            ("A dropout or mute", [] if own.is_gated else own.dropouts),
            ("A bump, gust or crackle", own.bursts),
            ("A glitch, dip or gust", own.glitches),
        ):
            if spans:
                clauses.setdefault((kind, _times(aligned, index, spans)), []).append(index)
    for (kind, when), indices in clauses.items():
        yield (
            f"{kind} on {aligned.name(*indices)} {when}. Those moments were kept out of the fit, "
            f"and {consequence} there."
        )


def _times(aligned: Aligned, index: int, spans: list[range]) -> str:
    """On the channel's own clock: "at 5.0-5.7 s, 62.5 s and 3 more"."""
    texts = []
    for span in spans[:LISTED_TIMES]:
        start, stop = (aligned.seconds(sample, index) for sample in (span.start, span.stop))
        texts.append(f"{start:.1f} s" if stop - start < 0.1 else f"{start:.1f}-{stop:.1f} s")
    more = len(spans) - len(texts)
    return f"at {', '.join(texts)}" + (f" and {more} more" if more else "")


def about_gains(screened: Screened) -> Iterator[str]:
    roles, gains, name = screened.roles, screened.all_levels.gains, screened.aligned.name
    if clipped := [index for index in roles.used if gains.clipped[index]]:
        yield (
            f"Clipping in {name(*clipped)}: up to {gains.clipped[clipped].max():.2%} of the "
            "samples. Its distortion cannot be separated; record with less gain."
        )
    if moving := screened.moving_gains:
        swings = np.ptp(np.quantile(moving.log, [0.02, 0.98], axis=1), axis=0) * 20 / np.log(10)
        yield (
            f"The gain of {name(roles.used[swings.argmax()])} moves by {swings.max():.0f} dB "
            f"against {name(roles.reference)}, as under a fader. This was allowed for."
        )
    if gains.dc[roles.reference]:
        yield (
            f"A DC offset in {name(roles.reference)} was removed: "
            "the stems add up to the recording without it."
        )


def about_excerpt(excerpt: Excerpt, sample_rate: int) -> Iterator[str]:
    if excerpt.is_selection and (seconds := excerpt.length / sample_rate) < THIN_EXCERPT:
        yield (
            f"With so many channels at this sample rate, memory allows fitting on only "
            f"{seconds:.1f} s. Fewer {option('channels')} or a lower rate will probably separate "
            "better."
        )
