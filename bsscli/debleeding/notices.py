"""What to tell the user about odd clocks, and about the tracks that were left as they are."""

from collections.abc import Iterator, Sequence

from bsscli.debleeding.tracks import TrackOutcome
from bsscli.errors import worded
from bsscli.intake.clocks import Placement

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


def about_clocks(
    placements: Sequence[Placement], names: Sequence[str], sync: bool
) -> Iterator[str]:
    """Starts and speeds are no news: they are part of the result, and each twin keeps its own."""
    for placement, name in zip(placements, names, strict=True):
        if placement.jumps:
            count, (first, _) = len(placement.jumps), placement.jumps[0]
            when = f"at {first:.1f} s" if count == 1 else f"{count} times, first at {first:.1f} s"
            yield f"{name} dropped samples {when}. This was allowed for."
        if sync and placement.group != placements[0].group:
            yield (
                f"{name} shares no sound with {names[0]}, so the two could not be brought into "
                "step by their sound. Check its timing."
            )


def about_tracks(tracks: Sequence[TrackOutcome], microphones: int) -> Iterator[str]:
    """`microphones` is how many different ones have a sound of their own."""
    for track in tracks:
        if track.state in ABOUT_STATE:
            yield ABOUT_STATE[track.state].format(name=track.name)
    states = {track.state for track in tracks}
    if microphones < 2:
        separate = worded(command="`bsscli separate`", python="bsscli.separate")
        yield (
            "No bleed was removed: that takes two or more microphones, each close to its own "
            f"source. To pull apart the sources in a stereo or array recording, use {separate}."
        )
    elif not states & {"cleaned", "gated"}:
        yield "No bleed was found. If you hear some, check that the tracks are of the same take."


def about_locked_notes(tracks: Sequence[TrackOutcome]) -> Iterator[str]:
    listen = worded(command="--report plays what was removed", python="listen to the difference")
    for track in tracks:
        if track.state == "cleaned":
            yield (
                f"{track.name} lost much of its sound at a few pitches. If its notes are locked "
                f"to another track's, as two synthesisers' can be, it may be worse now: {listen}."
            )
