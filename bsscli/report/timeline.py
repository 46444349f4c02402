"""The timeline: a lane of turns for each talker, and a mark wherever a notice names a time."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from bsscli.report.markup import Html, join, tag
from bsscli.report.spectrograms import time_marks

# As notices word them: "at 5.0-5.7 s, 62.5 s", "from 3.0 to 9.0 s", "between 1.0 and 2.0 s".
_ONE_TIME = r"(\d+(?:\.\d+)?)(?:(?:-| to | and )(\d+(?:\.\d+)?))? s\b"
_TIMES = re.compile(rf"\b(?:at|from|between) (?:{_ONE_TIME}(?:, )?)+")


def timeline_section(record: Mapping[str, Any]) -> Html:
    """All on the take's clock, on which a twin from a separate recorder has its own start."""
    if not (lanes := record.get("lanes")):
        return Html()
    files = record.get("twins") or [{**record, "start": 0}]
    first = min(file["start"] for file in files)
    seconds = max(file["start"] + file["length"] / file["sample_rate"] for file in files) - first

    def placed(start: float, end: float, **attributes: object) -> Html:
        style = f"left:{(start - first) / seconds:.3%};width:{(end - start) / seconds:.3%}"
        return tag("i", style=style, data_time=round(start, 3), **attributes)

    def row(title: str, bars: list[Html], **attributes: object) -> Html:
        return join([tag("h3", title), tag("div", *bars, class_="lane", **attributes)])

    rows = []
    for lane in lanes:
        track = record["tracks"][lane["number"] - 1] if "tracks" in record else {"twin": 1}
        start = files[track["twin"] - 1]["start"]
        bars = [placed(start + begin, start + end) for begin, end in lane["turns"]]
        rows.append(row(lane["speaker"], bars, data_number=lane["number"]))
    marks = [
        placed(*(time + _start_of(notice, files) for time in times), class_="mark", title=notice)
        for notice in record["notices"]
        for times in times_in(notice)
        if times[0] <= seconds
    ]
    rows += [row("Notices", marks)] * bool(marks)
    axis = (tag("span", text, style=f"left:{at:.2%}") for text, at in time_marks(seconds).items())
    grid = tag("figure", *rows, tag("div", *axis, class_="time", aria_hidden="true"))
    heading = tag("h2", "Who sounds when"), tag("p", "Click a lane to play from there.")
    return tag("section", *heading, grid, id="timeline", data_start=first, data_seconds=seconds)


def times_in(notice: str) -> Iterator[tuple[float, float]]:
    for run in _TIMES.finditer(notice):
        for start, end in re.findall(_ONE_TIME, run[0]):
            yield float(start), float(end or start)


def _start_of(notice: str, files: list[Mapping[str, Any]]) -> float:
    """A notice gives the times of the file that it names."""
    named = [file for file in files if file.get("name", "") in notice]
    return float(max(named, key=lambda file: len(file.get("name", "")), default=files[0])["start"])
