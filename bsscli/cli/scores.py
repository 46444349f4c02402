"""What the scoring commands share: their flags, tables for people and CSV for spreadsheets."""

import csv
import io
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

from rich import box
from rich.table import Table

from bsscli.cli.console import plain
from bsscli.cli.flags import option_group, output_option
from bsscli.errors import OptionError
from bsscli.evaluation.cells import score_cells

FORMULA_STARTS = ("=", "+", "-", "@")
CORPORA = "wsj0-2mix, WHAM!, WHAMR!, LibriMix, SMS-WSJ, MUSDB18-HQ or SiSEC"

_corpus = option_group("Where a corpus offers several")
Split = Annotated[str | None, _corpus("--split", "NAME", "Such as tt or test_eval92.")]
MixKind = Annotated[str | None, _corpus("--mix-kind", "NAME", "Mixtures, such as mix_both_reverb.")]
RefKind = Annotated[str | None, _corpus("--ref-kind", "NAME", "References, such as anechoic.")]
NEEDS_CORPUS = "--split, --mix-kind and --ref-kind choose within a corpus. Leave them out here."

Json = Annotated[bool, output_option("--json", None, "Print one line of JSON.")]
Csv = Annotated[bool, output_option("--csv", None, "Print CSV, a row for each source's scores.")]


def check_one_format(as_json: bool, as_csv: bool) -> None:
    if as_json and as_csv:
        raise OptionError("--json and --csv both print to standard output. Choose one.")


def score_table(scores: Mapping[str, Any]) -> Table:
    """From `Scores.to_dict()`, or the like for a corpus."""
    cells = score_cells(scores)
    names = len(cells.headings) - len(scores["mean"])
    table = figure_table(cells.headings, cells.rows, cells.legend, names=names)
    table.add_row(*cells.mean, style="bold")
    return table


def figure_table(
    headings: Sequence[str], rows: Sequence[Sequence[str]], legend: str, *, names: int
) -> Table:
    """The first `names` columns are text, and the others figures."""
    table = Table(
        box=box.SIMPLE_HEAD,
        show_edge=False,
        pad_edge=False,
        collapse_padding=True,
        caption=plain(legend),
        caption_justify="left",
    )
    for heading in headings[:names]:
        table.add_column(plain(heading), overflow="fold")
    for column, heading in enumerate(headings[names:], names):
        # A mean and its margin may go on two lines, which leaves room for the names.
        has_margin = any("±" in row[column] for row in rows)
        table.add_column(plain(heading), justify="right", no_wrap=not has_margin, min_width=6)
    for row in rows:
        table.add_row(*map(plain, row))
    return table


def score_csv(rows: Sequence[Mapping[str, Any]]) -> str:
    """The fullest row gives the header. An undefined score is an empty cell."""
    text = io.StringIO()
    fullest = max(rows, key=len)
    writer = csv.DictWriter(text, list(fullest), lineterminator="\n")
    writer.writeheader()
    for row in rows:
        writer.writerow({key: text_cell(v) if isinstance(v, str) else v for key, v in row.items()})
    return text.getvalue()


def text_cell(name: object) -> str:
    """A leading apostrophe keeps a spreadsheet from running a name as a formula."""
    text = plain(name).plain
    return f"'{text}" if text.lstrip().startswith(FORMULA_STARTS) else text
