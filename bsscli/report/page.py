"""The page as a whole, from a run's record. Its style, script and pictures are all inside it."""

from collections.abc import Mapping, Sequence
from importlib.resources import files
from pathlib import PurePath
from string import Template
from typing import Any

from bsscli.audio.raw import label
from bsscli.evaluation.cells import score_cells
from bsscli.evaluation.crosstalk import HIGH
from bsscli.report.axes import duration
from bsscli.report.convergence import convergence_section
from bsscli.report.markup import Html, join, tag
from bsscli.report.players import Player, players_section


def render_page(record: Mapping[str, Any], players: Sequence[Player]) -> str:
    """`record` is what run.json holds."""
    rate = record["sample_rate"]
    seconds = record["length"] / rate
    return Template(_asset("page.html")).substitute(
        style=_asset("page.css"),
        script=_asset("page.js"),
        title=join([_title(record)]),
        summary=join([_summary(record, seconds)]),
        notices=_notices(record["notices"]),
        players=players_section(players, seconds, rate),
        scores=_scores(record["scores"]),
        stages=convergence_section(record["stages"], rate),
        settings=_settings(record["settings"]),
        footer=join([f"Made by bsscli {record['version']} at {record['created']}."]),
    )


def _asset(name: str) -> str:
    return files("bsscli.report").joinpath(name).read_text("utf-8")


def _title(record: Mapping[str, Any]) -> str:
    others = len(record["input_files"]) - 1
    return PurePath(label(record["input"])).name + (f" and {others} more" if others else "")


def _summary(record: Mapping[str, Any], seconds: float) -> str:
    count, settings = len(record["stems"]), record["settings"]
    summary = (
        f"{duration(seconds)} on {record['channels']} channels at {record['sample_rate']} Hz. "
        f"{settings['algo']} made {count} stem{'s' * (count != 1)} in {record['seconds']:.1f} s, "
        f"heard here at channel {settings['ref_mic']}."
    )
    if record["crosstalk"] is None:
        return summary
    return f"{summary} Crosstalk: {record['crosstalk']:.3f} (over {HIGH} is high)."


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
    entries = {name: value for name, value in settings.items() if name != "params"}
    entries |= {f"param {name}": value for name, value in settings["params"].items()}
    return join(
        tag("div", tag("dt", name), tag("dd", _in_words(value))) for name, value in entries.items()
    )


def _in_words(value: object) -> str:
    if isinstance(value, list):
        return ", ".join(map(str, value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    return str(value)
