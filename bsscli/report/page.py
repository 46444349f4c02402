"""The page as a whole, from a run's record. Its style, script and pictures are all inside it."""

from collections.abc import Mapping, Sequence
from importlib.resources import files
from pathlib import PurePath
from string import Template
from typing import Any

import numpy as np

from bsscli.audio.raw import label
from bsscli.evaluation.cells import score_cells
from bsscli.pipeline.check.crosstalk import HIGH
from bsscli.report.markup import Html, join, tag
from bsscli.report.players import Player, stems_section, tracks_section
from bsscli.report.spectrograms import duration
from bsscli.report.timeline import timeline_section
from bsscli.text import counted

_SHOWN_APART = ("params", "changes")  # of the settings
_MOST_LISTED = 32  # values of one setting
_MOST_POINTS = 200  # of a curve


def separate_page(record: Mapping[str, Any], players: Sequence[Player]) -> str:
    """`record` is what run.json holds."""
    settings, stems = record["settings"], counted(len(record["stems"]), "stem")
    summary = (
        f"{settings['algo']} made {stems} in {record['seconds']:.1f} s, "
        f"heard here at channel {settings['ref_mic']}."
    )
    if record["crosstalk"] is not None:
        summary += f" Crosstalk: {record['crosstalk']:.3f} (over {HIGH} is high)."
    return _page(record, summary, stems_section(record, players))


def debleed_page(record: Mapping[str, Any], players: Sequence[Sequence[Player]]) -> str:
    """`players` holds each track's versions."""
    cleaned = sum(track["state"] == "cleaned" for track in record["tracks"])
    summary = f"Removed the bleed from {counted(cleaned, 'track')} in {record['seconds']:.1f} s."
    return _page(record, summary, tracks_section(record, players))


def _page(record: Mapping[str, Any], summary: str, players: Html) -> str:
    rate = record["sample_rate"]
    recording = f"{duration(record['length'] / rate)} on {record['channels']} channels at {rate} Hz"
    return Template(_asset("page.html")).substitute(
        style=_asset("page.css"),
        script=_asset("page.js"),
        title=join([_title(record)]),
        summary=join([f"{recording}. {summary}"]),
        notices=_notices(record["notices"]),
        timeline=timeline_section(record),
        players=players,
        scores=_scores(record["scores"]),
        convergence=convergence_section(record["stages"], rate),
        settings=_settings(record["settings"]),
        footer=join([f"Made by bsscli {record['version']} at {record['created']}."]),
    )


def _asset(name: str) -> str:
    return files("bsscli.report").joinpath(name).read_text("utf-8")


def _title(record: Mapping[str, Any]) -> str:
    others = len(record["input_files"]) - 1
    return PurePath(label(record["input"])).name + (f" and {others} more" if others else "")


def _notices(notices: Sequence[str]) -> Html:
    items = (tag("li", notice) for notice in notices)
    return tag("ul", *items, id="notices", aria_label="Notices") if notices else Html()


def _scores(scores: Mapping[str, Any] | None) -> Html:
    if not scores:
        return Html()
    cells = score_cells(scores)

    def row(kind: str, texts: Sequence[str]) -> Html:
        return tag("tr", *(tag(kind, text) for text in texts))

    table = tag(
        "table",
        tag("thead", row("th", cells.headings)),
        tag("tbody", *(row("td", texts) for texts in cells.rows)),
        tag("tfoot", row("td", cells.mean)),
    )
    legend = tag("p", f"{cells.legend}. Higher is better.")
    return tag("section", tag("h2", "Scores"), legend, tag("div", table), id="scores")


def _settings(settings: Mapping[str, Any]) -> Html:
    entries = {name: value for name, value in settings.items() if name not in _SHOWN_APART}
    entries |= {f"param {name}": value for name, value in settings.get("params", {}).items()}
    return join(
        tag("div", tag("dt", name), tag("dd", _in_words(value))) for name, value in entries.items()
    )


def _in_words(value: object) -> str:
    if value is None or value == []:
        return "none"
    if isinstance(value, list):
        more = f" and {len(value) - _MOST_LISTED} more" if value[_MOST_LISTED:] else ""
        return ", ".join(map(_in_words, value[:_MOST_LISTED])) + more
    if isinstance(value, dict):
        return f"({', '.join(f'{name} {_in_words(each)}' for name, each in value.items())})"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:g}" if isinstance(value, float) else str(value)


def convergence_section(stages: Sequence[Mapping[str, Any]], sample_rate: int) -> Html:
    """Each stage has axes of its own, for costs compare only within a stage."""
    if not stages:
        return Html()
    legend = (
        "The cost by iteration. Each stage has its own model and window, so costs compare only "
        "within a stage."
    )
    figures = (_stage_figure(number, stage, sample_rate) for number, stage in enumerate(stages, 1))
    heading = tag("h2", "Convergence")
    return tag("section", heading, tag("p", legend), tag("div", *figures, id="stages"))


def _stage_figure(number: int, stage: Mapping[str, Any], sample_rate: int) -> Html:
    costs = np.array([cost for cost in stage["costs"] if cost is not None])
    window = f"{1000 * stage['window'] / sample_rate:.0f} ms"
    return tag(
        "figure",
        tag("h3", f"{number}. {stage['name']}"),
        tag("p", f"{stage['algo']}, {window}, {counted(stage['iterations'], 'iteration')}"),
        *([_curve(costs), tag("p", f"{costs[0]:.5g} → {costs[-1]:.5g}")] if costs.size else []),
    )


def _curve(costs: np.ndarray) -> Html:
    """In a unit square, from the highest cost at the top to the lowest at the bottom."""
    times = np.linspace(0, 1, np.clip(len(costs), 2, _MOST_POINTS))
    shown = np.interp(times, np.linspace(0, 1, len(costs)), costs)
    depths = (shown.max() - shown) / (np.ptp(shown) or 1)
    points = " ".join(f"{x:.3f},{y:.3f}" for x, y in zip(times, depths, strict=True))
    return tag(
        "svg",
        tag("polyline", points=points),
        viewBox="0 0 1 1",
        preserveAspectRatio="none",
        role="img",
        aria_label="Cost by iteration",
    )
