"""`bsscli evaluate`: score stems against the true sources."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bsscli.cli import scores
from bsscli.cli.console import FAILED, print_error, print_json, print_notice, print_result
from bsscli.cli.flags import argument, option_group
from bsscli.errors import InputError, OptionError
from bsscli.evaluation.scores import METRICS, Scores, corpus_record, find_metric

if TYPE_CHECKING:
    from bsscli.evaluation.corpus import Corpus

EXAMPLES = """[bold]Examples[/]

bsscli evaluate separated/silrma/mix --ref refs --mix mix.wav

bsscli evaluate one.wav two.wav --ref alice.wav bob.wav --metric si

bsscli evaluate stems.wav --ref sources.wav --csv > scores.csv

bsscli evaluate separated/silrma --ref corpus/
"""

_ESTIMATES = argument(
    "ESTIMATE", "The stems: files, a folder, or one file with a stem per channel."
)
_scoring = option_group("Scoring")
_REFERENCES = _scoring(
    "--ref",
    "PATH...",
    "The true sources, in any order: files, a folder, or one file with a source per channel. Or a "
    f"corpus laid out as {scores.CORPORA}.",
    show_default=False,
)
_MIX = _scoring("--mix", "FILE", "The mixture. Adds the improvements over it.")
_METRIC = _scoring(
    "--metric",
    "NAME",
    "[bold]sources[/] (BSS Eval v3) forgives a filter of 512 taps, [bold]si[/] only a gain, "
    "[bold]images[/] nothing. [bold]images[/] scores every channel and adds ISR.",
    METRICS,
)
_REF_MIC = _scoring(
    "--ref-mic", "N", "The channel to score, of the mixture and of multichannel sources.", min=1
)


def evaluate(
    estimates: Annotated[list[Path], _ESTIMATES],
    references: Annotated[list[Path], _REFERENCES],
    mix: Annotated[Path | None, _MIX] = None,
    metric: Annotated[str, _METRIC] = "sources",
    ref_mic: Annotated[int, _REF_MIC] = 1,
    split: scores.Split = None,
    mix_kind: scores.MixKind = None,
    ref_kind: scores.RefKind = None,
    as_json: scores.Json = False,
    as_csv: scores.Csv = False,
) -> None:
    """Score stems against the true sources: SDR, SIR and SAR.

    Each reference is paired with the estimate that suits it. Scores are in dB; higher is better.
    """
    find_metric(metric)
    scores.check_one_format(as_json, as_csv)

    from bsscli.evaluation.corpus import Corpus, Selection, corpus_to_score

    score = partial(_score, metric=metric, ref_mic=ref_mic - 1)
    selection, corpus = Selection(split, mix_kind, ref_kind), Corpus()
    if len(references) == 1:
        corpus = corpus_to_score(references[0], estimates[0], selection)
    if corpus.examples:
        if mix or len(estimates) > 1:
            raise OptionError("A corpus takes one folder of stems, and has its own mixtures.")
        record = _score_corpus(estimates[0], corpus, partial(score, may_be_stacked=False))
        rows = [
            {"mixture": m["mixture"], **row} for m in record["mixtures"] for row in m["sources"]
        ]
    elif any(selection):
        raise OptionError(scores.NEEDS_CORPUS)
    else:
        record = score(estimates, references, mix).to_dict()
        rows = record["sources"]
    if as_json:
        print_json(record)
    elif as_csv:
        print(scores.score_csv(rows), end="")
    else:
        print_result(scores.score_table(record))
    if len(record.get("mixtures", [])) < len(corpus.examples):
        raise typer.Exit(FAILED)


def _score(
    estimates: Sequence[Path], references: Sequence[Path], mix: Path | None, **options: Any
) -> Scores:
    """One mixture's scores, with the options of `score_files`. Their notices are printed."""
    from bsscli.audio.reading import open_audio
    from bsscli.cli.progress import showing_progress
    from bsscli.evaluation.files import score_files

    with (
        open_audio(mix) if mix else nullcontext() as mixture,
        showing_progress(estimates[0]) as progress,
    ):
        found = score_files(estimates, references, mixture=mixture, on_progress=progress, **options)
    for notice in mixture.notices if mixture else []:
        print_notice(f"{mix}: {notice}")
    for notice in found.notices:
        print_notice(notice)
    return found


def _score_corpus(folder: Path, corpus: "Corpus", score: Callable[..., Scores]) -> dict[str, Any]:
    """A mixture that cannot be scored is named, and left out."""
    from bsscli.evaluation.corpus import find_estimates

    estimates, scored = find_estimates(folder, corpus.examples), {}
    if not estimates:
        name = corpus.examples[0].name
        raise InputError(
            f"{folder}: no stems of this corpus. For a mixture such as {name}, they belong in "
            f"{folder / name}, or under that name in s1/, s2/ and so on."
        )
    for notice in corpus.notices:
        print_notice(notice)
    for name, mixture, references in corpus.examples:
        try:
            if name not in estimates:
                raise InputError(f"{folder} has no stems of it.")
            scored[name] = score(estimates[name], references, mixture)
        except InputError as error:
            print_error(f"{name}: {error}")
    if not scored:
        raise InputError("No mixture of the corpus could be scored.")
    return corpus_record(scored)
