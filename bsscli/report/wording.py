"""What became of a take's tracks, in the words that both the terminal and the page use."""

from collections.abc import Mapping, Sequence
from typing import Any

_LEFT_ALONE = {
    "clean": "no bleed worth removing",
    "nobody's": "nobody's own microphone, so its bleed stays",
    "gated": "gated, so it is left as it is",
    "playback": "playback, so it is left as it is",
    "silent": "silent",
    "not chosen": "not chosen",
}


def track_title(track: Mapping[str, Any], twins: Sequence[Mapping[str, Any]]) -> str:
    """Of an entry of the record's `tracks`. Its twin's name is short, and like no other."""
    twin = twins[track["twin"] - 1]
    title = twin["name"] + (f" channel {track['channel']}" if twin["channels"] > 1 else "")
    return f"{title} ({track['label']})" if track["label"] else title


def describe_track(track: Mapping[str, Any]) -> str:
    if track["state"] != "cleaned":
        return _LEFT_ALONE[track["state"]]
    return f"{track['bleed_lost']:.1f} dB less bleed"


def describe_clock(clock: Mapping[str, Any], first: Mapping[str, Any]) -> str:
    """Of an entry of the record's `clocks`, against the first twin. Empty if they are the same."""
    offset, ppm = clock["offset"], clock["ppm"]
    if not offset and not ppm:
        return ""
    start = f"{abs(offset):.3f} s {'before' if offset < 0 else 'after'} {first['name']}"
    return f"starts {start}; clock {ppm:+.1f} ppm"
