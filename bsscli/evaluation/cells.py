"""Scores as the text of a table, whether a terminal or a page draws it."""

from collections.abc import Mapping
from pathlib import PurePath
from typing import Any, NamedTuple


class Cells(NamedTuple):
    headings: list[str]
    rows: list[list[str]]
    mean: list[str]
    legend: str


def score_cells(scores: Mapping[str, Any]) -> Cells:
    """From `Scores.to_dict()`, with a row for each source; for a corpus, one for each mixture."""
    mean = scores["mean"]
    if "mixtures" in scores:
        names, rows = ["mixture"], [{**row, **row["mean"]} for row in scores["mixtures"]]
    else:
        names, rows = ["reference", "estimate"], scores["sources"]
    columns = [_short_names([str(row[name]) for row in rows]) for name in names]
    columns += [[_figure(row[measure]) for row in rows] for measure in mean]
    measures = [measure.upper().replace("_IMPROVEMENT", "i") for measure in mean]
    legend = "; i: improvement" if "sdr_improvement" in mean else ""
    return Cells(
        headings=[*map(str.capitalize, names), *measures],
        rows=[list(row) for row in zip(*columns, strict=True)],
        mean=["Mean", *[""] * len(names[1:]), *map(_figure, mean.values())],
        legend=f"dB, {scores['metric']} metric{legend}",
    )


def _short_names(paths: list[str]) -> list[str]:
    """Without their folders, unless those tell them apart."""
    names = [PurePath(path).name for path in paths]
    return names if len(set(names)) == len(set(paths)) else paths


def _figure(value: float | None) -> str:
    return "n/a" if value is None else f"{value:.2f}"
