"""`bsscli evaluate`: score stems against the true sources."""

from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer

from bsscli.cli.console import print_json, print_notice, print_result
from bsscli.cli.scores import score_csv, score_table
from bsscli.cli.spreading import SpreadingCommand
from bsscli.errors import OptionError
from bsscli.evaluation.metrics import METRICS, find_metric

EXAMPLES = """[bold]Examples[/]

bsscli evaluate separated/silrma/mix --ref refs --mix mix.wav

bsscli evaluate one.wav two.wav --ref alice.wav bob.wav --metric si

bsscli evaluate stems.wav --ref sources.wav --csv > scores.csv
"""
SCORING, OUTPUT = "Scoring", "Output"


class EvaluateCommand(SpreadingCommand):
    spread_option = "--ref"


def evaluate(
    estimates: Annotated[
        list[Path],
        typer.Argument(
            metavar="ESTIMATE",
            help="The stems: files, a folder, or one file with a stem per channel.",
            show_default=False,
        ),
    ],
    references: Annotated[
        list[Path],
        typer.Option(
            "--ref",
            metavar="PATH...",
            help="The true sources, in any order: files, a folder, or one file with a source per "
            "channel.",
            show_default=False,
            rich_help_panel=SCORING,
        ),
    ],
    mix: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="The mixture. Adds the improvements over it.",
            rich_help_panel=SCORING,
        ),
    ] = None,
    metric: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="[bold]sources[/] (BSS Eval v3) forgives a filter of 512 taps, [bold]si[/] only "
            "a gain, [bold]images[/] nothing. [bold]images[/] scores every channel and adds ISR.",
            autocompletion=lambda: list(METRICS),
            rich_help_panel=SCORING,
        ),
    ] = "sources",
    ref_mic: Annotated[
        int,
        typer.Option(
            metavar="N",
            min=1,
            help="The channel to score, of the mixture and of multichannel sources.",
            rich_help_panel=SCORING,
        ),
    ] = 1,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print one line of JSON.", rich_help_panel=OUTPUT)
    ] = False,
    as_csv: Annotated[
        bool,
        typer.Option("--csv", help="Print CSV, a row for each reference.", rich_help_panel=OUTPUT),
    ] = False,
) -> None:
    """Score stems against the true sources: SDR, SIR and SAR.

    Each reference is paired with the estimate that suits it. Scores are in dB; higher is better.
    """
    find_metric(metric)
    if as_json and as_csv:
        raise OptionError("--json and --csv both print to standard output. Choose one.")

    from bsscli.audio.reading import open_audio
    from bsscli.cli.progress import showing_progress
    from bsscli.evaluation.files import score_files

    with (
        open_audio(mix) if mix else nullcontext() as mixture,
        showing_progress(estimates[0]) as on_progress,
    ):
        scores = score_files(
            estimates,
            references,
            mixture=mixture,
            metric=metric,
            ref_mic=ref_mic - 1,
            on_progress=on_progress,
        )
    for notice in mixture.notices if mixture else []:
        print_notice(f"{mix}: {notice}")
    for notice in scores.notices:
        print_notice(notice)
    if as_json:
        print_json(scores.to_dict())
    elif as_csv:
        print(score_csv(scores.to_dict()), end="")
    else:
        print_result(score_table(scores.to_dict()))
