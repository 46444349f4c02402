"""`bsscli evaluate`: score stems against the true sources."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bsscli.cli.console import FAILED, print_error, print_json, print_notice, print_result
from bsscli.cli.scores import score_csv, score_table
from bsscli.cli.spreading import SpreadingCommand
from bsscli.errors import InputError, OptionError
from bsscli.evaluation.metrics import METRICS, find_metric

if TYPE_CHECKING:
    from bsscli.evaluation.corpus import Example
    from bsscli.evaluation.scores import Scores

EXAMPLES = """[bold]Examples[/]

bsscli evaluate separated/silrma/mix --ref refs --mix mix.wav

bsscli evaluate one.wav two.wav --ref alice.wav bob.wav --metric si

bsscli evaluate stems.wav --ref sources.wav --csv > scores.csv

bsscli evaluate separated/silrma --ref corpus/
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
            "channel. Or a corpus, with s1/, s2/ in it.",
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

    from bsscli.evaluation.corpus import find_examples

    score = partial(_score, metric=metric, ref_mic=ref_mic - 1)
    examples = find_examples(references[0]) if len(references) == 1 else []
    if examples:
        if mix or len(estimates) > 1:
            raise OptionError("A corpus takes one folder of stems, and has its own mixtures.")
        record = _score_corpus(estimates[0], examples, score)
        rows = [
            {"mixture": m["mixture"], **row} for m in record["mixtures"] for row in m["sources"]
        ]
    else:
        record = score(estimates, references, mix).to_dict()
        rows = record["sources"]
    if as_json:
        print_json(record)
    elif as_csv:
        print(score_csv(rows), end="")
    else:
        print_result(score_table(record))
    if len(record.get("mixtures", [])) < len(examples):
        raise typer.Exit(FAILED)


def _score(
    estimates: Sequence[Path],
    references: Sequence[Path],
    mix: Path | None,
    metric: str,
    ref_mic: int,
) -> "Scores":
    """One mixture's scores. Their notices are printed."""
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
            ref_mic=ref_mic,
            on_progress=on_progress,
        )
    for notice in mixture.notices if mixture else []:
        print_notice(f"{mix}: {notice}")
    for notice in scores.notices:
        print_notice(notice)
    return scores


def _score_corpus(
    folder: Path, examples: "list[Example]", score: "Callable[..., Scores]"
) -> dict[str, Any]:
    """A mixture that cannot be scored is named, and left out."""
    from bsscli.evaluation.corpus import find_estimates
    from bsscli.evaluation.scores import corpus_record

    estimates, scores = find_estimates(folder, examples), {}
    for example in examples:
        try:
            if example.name not in estimates:
                raise InputError(f"{folder} has no stems of it.")
            scores[example.name] = score(
                estimates[example.name], example.references, example.mixture
            )
        except InputError as error:
            print_error(f"{example.name}: {error}")
    if not scores:
        raise InputError("No mixture of the corpus could be scored.")
    return corpus_record(scores)
