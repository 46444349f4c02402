"""`bsscli compare`: several algorithms over mixtures whose sources are known."""

import os
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bsscli.cli import flags as flag
from bsscli.cli import scores
from bsscli.cli.console import (
    FAILED,
    print_error,
    print_json,
    print_notice,
    print_result,
    print_status,
)
from bsscli.errors import OptionError, OutputError
from bsscli.methods.catalogue import ALGORITHMS
from bsscli.recipe.method import Method

if TYPE_CHECKING:
    from bsscli.evaluation.corpus import Corpus, Selection
    from bsscli.evaluation.summary import Trial
    from bsscli.jobs.comparing import Comparison

EXAMPLES = """[bold]Examples[/]

bsscli compare corpus/ --algo ilrma --algo silrma --report

bsscli compare scenes/ --algo auxiva --algo auxiva:contrast=gauss --jobs 2 --csv > scores.csv

bsscli compare whamr/wav8k/min/tt --mix-kind mix_both_reverb

bsscli compare mix.wav --ref refs/
"""
REPORT_FILE = "comparison.html"
SHARED_STAGES = "Under --preset auto the algorithms share most stages, and end close together."

_INPUTS = flag.argument(
    "INPUT",
    f"Corpora laid out as {scores.CORPORA}; folders that [bold]simulate[/] wrote; or one mixture.",
)
_REFERENCES = typer.Option("--ref", metavar="PATH...", help="The true sources of one mixture.")
_ALGOS = flag.method_option(
    "--algo",
    "NAME",
    "Repeatable; the others are held against the first. NAME:SETTING=VALUE gives one of them its "
    "own settings.",
    ALGORITHMS,
    show_default="all",
)
_OUTPUT = flag.output_option(
    "--output -o", "DIR", "Stems go to DIR/<algo>/<mixture>/.", readable=False
)
_REPORT = flag.output_option("--report", None, f"Also draw it, in DIR/{REPORT_FILE}.")


def compare(
    inputs: Annotated[list[Path], _INPUTS],
    references: Annotated[list[Path] | None, _REFERENCES] = None,
    split: scores.Split = None,
    mix_kind: scores.MixKind = None,
    ref_kind: scores.RefKind = None,
    algos: Annotated[list[str] | None, _ALGOS] = None,
    preset: flag.Preset = "paper",
    params: flag.Params = None,
    seed: flag.Seed = Method.seed,
    window: flag.Window = None,
    hop: flag.Hop = None,
    fft_size: flag.FftSize = None,
    iterations: flag.Iterations = None,
    update: flag.Update = None,
    output: Annotated[Path, _OUTPUT] = Path("compared"),
    as_csv: scores.Csv = False,
    as_json: scores.Json = False,
    report: Annotated[bool, _REPORT] = False,
    quiet: flag.Quiet = False,
    processes: flag.Jobs = 1,
    scheduler: flag.Scheduler = None,
    force: flag.Force = False,
) -> None:
    """Compare algorithms on mixtures whose sources are known.

    Prints each one's mean scores with confidence intervals, its difference from the first, its
    time, failures and notices. Run it again to resume.
    """
    scores.check_one_format(as_json, as_csv)
    flag.check_workers(processes, scheduler)
    shared = Method(
        preset=preset,
        window=window,
        hop=hop,
        fft_size=fft_size,
        iterations=iterations,
        update=update,
        seed=seed,
    )
    methods = _methods(algos or list(ALGORITHMS), shared, flag.parse_params(params or []))

    from bsscli.evaluation.corpus import Selection
    from bsscli.jobs.comparing import Comparison

    corpus = _corpus(inputs, references or [], Selection(split, mix_kind, ref_kind), shared.preset)
    notices = [*corpus.notices, SHARED_STAGES] if shared.preset == "auto" else [*corpus.notices]
    for notice in [] if quiet else notices:
        print_notice(notice)
    comparison = Comparison(corpus.examples, methods, output, force=force)
    _carry_out(comparison, processes, scheduler, quiet)
    _print_results(comparison.trials, shared.preset, notices, as_csv=as_csv, as_json=as_json)
    if report:
        _write_report(comparison.trials, shared.preset, output / REPORT_FILE)
        if not quiet:
            print_status(f"The report is {output / REPORT_FILE}")
    raise typer.Exit(FAILED if any(trial.error for trial in comparison.trials) else 0)


def _methods(algos: list[str], shared: Method, params: dict[str, str]) -> dict[str, Method]:
    """By their labels, such as `auxiva:contrast=gauss`. A `--param` goes to all that have it."""
    params = {name.strip().lower(): value for name, value in params.items()}
    methods, unused = {}, set(params)
    for text in algos:
        algo, _, settings = text.partition(":")
        own = replace(
            shared, algo=algo, params=flag.parse_params(settings.split(",") if settings else [])
        )
        label = f"{own.name}:{','.join(f'{k}={v}' for k, v in own.params.items())}".rstrip(":")
        if label in methods:
            raise OptionError(f"--algo {label} is given twice.")
        taken = {name: value for name, value in params.items() if name in own.settings}
        methods[label] = replace(own, params={**taken, **own.params})
        unused -= taken.keys()
    if unused:
        raise OptionError(f"None of these algorithms has a parameter '{min(unused)}'.")
    return methods


def _corpus(
    inputs: list[Path], references: list[Path], selection: "Selection", preset: str
) -> "Corpus":
    from bsscli.evaluation.corpus import Corpus, Example, corpus_to_separate

    if not references:
        return corpus_to_separate(inputs, selection, preset)
    if len(inputs) > 1 or inputs[0].is_dir():
        raise OptionError("--ref goes with one mixture. A corpus holds its own references.")
    if any(selection):
        raise OptionError(scores.NEEDS_CORPUS)
    return Corpus([Example(inputs[0].stem.strip(".") or "_", inputs[0], tuple(references))])


def _carry_out(
    comparison: "Comparison", processes: int, scheduler: str | None, quiet: bool
) -> None:
    from bsscli.cli.progress import ProgressDisplay
    from bsscli.jobs.batch import choose_executor, run_batch
    from bsscli.jobs.job import Job, Outcome

    for error in dict.fromkeys(trial.error for trial in comparison.trials if trial.error):
        print_error(error)
    if not (jobs := comparison.jobs):
        return
    display = ProgressDisplay(len(jobs), quiet=quiet)

    def label(job: Job) -> str:
        trial = comparison.trial_of(job)
        return f"{trial.mixture} ({trial.algo})"

    def on_outcome(outcome: Outcome) -> None:
        trial = comparison.record(outcome)
        display.finish(label(outcome.job))
        if trial.error:
            with display.paused():
                print_error(f"{trial.algo}: {trial.error}")

    executor = choose_executor(jobs, processes, scheduler)
    with display.shown():
        run_batch(jobs, executor, on_outcome, lambda job, *step: display.update(label(job), *step))


def _print_results(
    trials: "list[Trial]", preset: str, notices: list[str], *, as_csv: bool, as_json: bool
) -> None:
    from bsscli.evaluation.summary import summarise, summary_cells

    summaries = summarise(trials)
    if as_json:
        results = {"algorithms": [*map(asdict, summaries)], "trials": [*map(asdict, trials)]}
        print_json({"preset": preset, **results, "notices": notices})
    elif as_csv:
        rows = [
            {"mixture": t.mixture, "algo": t.algo, **source, "seconds": t.seconds, "error": t.error}
            for t in trials
            for source in (t.scores["sources"] if t.scores else [{}])
        ]
        print(scores.score_csv(rows), end="")
    else:
        (headings, *cells), legend = summary_cells(summaries)
        print_result(scores.figure_table(headings, cells, legend, names=1))


def _write_report(trials: "list[Trial]", preset: str, path: Path) -> None:
    from bsscli.report.comparison import render_comparison

    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_text(render_comparison(trials, preset), "utf-8")
        draft.replace(path)
    except OSError as error:
        raise OutputError(f"{path}: cannot be written: {error.strerror}.") from error
    finally:
        draft.unlink(missing_ok=True)
