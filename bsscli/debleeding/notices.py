"""What to tell the user about the tracks that were left as they are, or gained little."""

from collections.abc import Iterator, Sequence

from bsscli.debleeding.tracks import TrackOutcome
from bsscli.errors import worded

ABOUT_STATE = {
    "silent": "{name} is silent; it was left as it is.",
    "nobody's": (
        "{name} has no sound of its own, like a room, overhead or unused microphone; "
        "it was left as it is."
    ),
    "gated": (
        "{name} falls silent between its sounds, as behind a noise gate; it was left as it is. "
        "If there is bleed under its own sound, use the track from before the gate."
    ),
}


def about_tracks(tracks: Sequence[TrackOutcome], is_one_microphone: bool) -> Iterator[str]:
    for track in tracks:
        if track.state in ABOUT_STATE:
            yield ABOUT_STATE[track.state].format(name=track.name)
    separate = worded(command="`bsscli separate`", python="bsscli.separate")
    if is_one_microphone:
        yield (
            "Nothing was removed: the tracks are copies of each other, or from microphones side "
            f"by side. To pull apart the sources in a stereo or array recording, use {separate}."
        )
    elif all(track.state != "cleaned" for track in tracks):
        yield "No bleed was found. If you hear some, check that the tracks are of the same take."
