"""Scores for people, as a table, and for spreadsheets, as CSV."""

import csv
import io
from collections.abc import Mapping
from typing import Any

from rich import box
from rich.table import Table

from bsscli.cli.console import plain
from bsscli.evaluation.cells import NAMES, score_cells

FORMULA_STARTS = ("=", "+", "-", "@")


def score_table(scores: Mapping[str, Any]) -> Table:
    """From `Scores.to_dict()`."""
    cells = score_cells(scores)
    table = Table(
        box=box.SIMPLE_HEAD,
        show_edge=False,
        pad_edge=False,
        collapse_padding=True,
        caption=cells.legend,
        caption_justify="left",
    )
    for heading in cells.headings[: len(NAMES)]:
        table.add_column(heading, overflow="fold")
    for heading in cells.headings[len(NAMES) :]:
        table.add_column(heading, justify="right", no_wrap=True, min_width=6)
    for row in cells.rows:
        table.add_row(*map(plain, row))
    table.add_row(*cells.mean, style="bold")
    return table


def score_csv(scores: Mapping[str, Any]) -> str:
    """A header and a row for each reference; an undefined score is an empty cell."""
    text = io.StringIO()
    writer = csv.DictWriter(text, [*NAMES, *scores["mean"]], lineterminator="\n")
    writer.writeheader()
    for row in scores["sources"]:
        writer.writerow({**row, **{name: text_cell(row[name]) for name in NAMES}})
    return text.getvalue()


def text_cell(name: object) -> str:
    """A leading apostrophe keeps a spreadsheet from running a name as a formula."""
    text = plain(name).plain
    return f"'{text}" if text.lstrip().startswith(FORMULA_STARTS) else text
