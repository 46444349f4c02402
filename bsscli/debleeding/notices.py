"""What to tell the user about the tracks that were left as they are."""

from collections.abc import Iterator, Sequence

from bsscli.debleeding.tracks import TrackOutcome
from bsscli.errors import worded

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
