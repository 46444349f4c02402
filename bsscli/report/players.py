"""The part of the page for listening: a player and a spectrogram for each track."""

from base64 import b64encode
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.colors import to_hex

from bsscli.report.markup import Html, join, tag
from bsscli.report.spectrograms import (
    COLOURS,
    RANGE_DB,
    as_jpeg,
    duration,
    frequency_marks,
    time_marks,
)
from bsscli.report.wording import describe_clock, describe_track, track_title

_HIGHEST_KEY = 9
_MOST_CHANGES_LISTED = 8
_CLICK_OR_PAUSE = join(
    ["Click a spectrogram to play from there. ", tag("kbd", "Space"), " pauses."]
)


class Player(NamedTuple):
    title: str
    file: str  # what it plays, beside the page
    levels: np.ndarray  # its spectrogram: (row, column) in dB


def stems_section(record: Mapping[str, Any], players: Sequence[Player]) -> Html:
    """The mixture and its stems, with the moments at which the filters changed."""
    marks = _marks(record, _changes(record))
    how = "Start another track, or press its number, and it takes over at the same moment. "
    return join(
        [
            tag("p", how, _CLICK_OR_PAUSE),
            _describe_changes(_changes(record)),
            _colour_scale("all tracks"),
            *(
                _figure(player, marks, _key(number), player.title, data_number=number)
                for number, player in enumerate(players)
            ),
        ]
    )


def tracks_section(record: Mapping[str, Any], players: Sequence[Sequence[Player]]) -> Html:
    """Each of a take's tracks, with a player for each of its versions."""
    before, after, removed = (tag("kbd", key) for key in "BAR")
    how = [before, " plays the track before cleaning, ", after, " after, and ", removed]
    how += [" what was removed, each from the same moment. A number chooses the track. "]
    cards = (_card(record, number, versions) for number, versions in enumerate(players, 1))
    told = _describe_changes(_changes(record))
    return join([tag("p", *how, _CLICK_OR_PAUSE), told, _colour_scale("each track"), *cards])


def _card(record: Mapping[str, Any], number: int, versions: Sequence[Player]) -> Html:
    track = record["tracks"][number - 1]
    twin, title = record["twins"][track["twin"] - 1], track_title(track, record["twins"])
    clock = record["clocks"][track["twin"] - 1]
    facts = filter(None, [describe_track(track), describe_clock(clock, record["twins"][0])])
    marks = _marks(twin, _changes(record))
    figures = (
        _figure(
            player,
            marks,
            Html(),
            f"{title}, {player.title.lower()}",
            data_number=number,
            data_version=player.title[0].lower(),
            data_start=twin["start"],
        )
        for player in versions
    )
    heading = tag("header", tag("h3", _key(number), title), tag("p", "; ".join(facts)))
    return tag("article", heading, *figures)


def _figure(player: Player, marks: Html, key: Html, label: str, **data: object) -> Html:
    """`data` tells the page's script which keys choose the player, and when its file starts."""
    picture = "data:image/jpeg;base64," + b64encode(as_jpeg(player.levels)).decode()
    audio = tag("audio", src=player.file, controls="", preload="metadata", aria_label=label, **data)
    image = tag("img", src=picture, alt=f"Spectrogram of {label}", draggable="false")
    return tag(
        "figure",
        tag("figcaption", tag("h3", key, player.title), audio),
        tag("div", image, marks, class_="spectrogram"),
        class_="track",
    )


def _key(number: int) -> Html:
    return tag("kbd", number) if number <= _HIGHEST_KEY else Html()


def _changes(record: Mapping[str, Any]) -> Sequence[Mapping[str, Any]]:
    return record["settings"].get("changes") or ()


def _marks(audio: Mapping[str, Any], changes: Sequence[Mapping[str, Any]]) -> Html:
    """What is drawn over a spectrogram. `audio` is the record, or one of its twins."""
    seconds, lines = audio["length"] / audio["sample_rate"], []
    for change in changes:
        left = (change["start"] - audio.get("start", 0)) / seconds
        width = (change["end"] - change["start"]) / seconds
        if 0 <= left <= 1:
            lines.append(
                tag("i", class_=change["kind"], style=f"left:{left:.2%};width:{width:.2%}")
            )
    return join([_axes(audio), tag("div", *lines, class_="changes")])


def _describe_changes(changes: Sequence[Mapping[str, Any]]) -> Html:
    if not changes:
        return Html()
    jumps = [f"at {duration(each['start'])}" for each in changes if each["kind"] == "jump"]
    glides = [
        f"from {duration(each['start'])} to {duration(each['end'])}"
        for each in changes
        if each["kind"] == "glide"
    ]
    parts = [f"changed {_listed(jumps)} (dashed lines)"] if jumps else []
    parts += [f"followed movement {_listed(glides)} (bars)"] if glides else []
    return tag("p", f"The filters {', and '.join(parts)}.", id="changes")


def _listed(times: Sequence[str]) -> str:
    return ", ".join(times) if len(times) <= _MOST_CHANGES_LISTED else f"{len(times)} times"


def _axes(audio: Mapping[str, Any]) -> Html:
    rate = audio["sample_rate"]
    frequencies, times = frequency_marks(rate), time_marks(audio["length"] / rate)
    return join([_axis("frequency", "bottom", frequencies), _axis("time", "left", times)])


def _axis(name: str, side: str, marks: Mapping[str, float]) -> Html:
    labels = (tag("span", label, style=f"{side}:{place:.2%}") for label, place in marks.items())
    return tag("div", *labels, class_=name, aria_hidden="true")


def _colour_scale(scope: str) -> Html:
    stops = ",".join(to_hex(COLOURS(level)) for level in np.linspace(0, 1, 17))
    bar = tag("span", style=f"background:linear-gradient(90deg,{stops})")
    return tag("p", f"-{RANGE_DB} dB", bar, f"0 dB: the loudest point of {scope}", class_="scale")
