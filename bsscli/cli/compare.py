"""`bsscli compare`: several algorithms over mixtures whose sources are known."""

import os
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bsscli.cli import flags as flag
from bsscli.cli.console import (
    FAILED,
    print_error,
    print_json,
    print_notice,
    print_result,
    print_status,
)
from bsscli.cli.scores import figure_table, score_csv
from bsscli.cli.spreading import CautiousSpreadingCommand
from bsscli.errors import OptionError, OutputError
from bsscli.methods.catalogue import ALGORITHMS
from bsscli.recipe.method import Method

if TYPE_CHECKING:
    from bsscli.evaluation.corpus import Example
    from bsscli.evaluation.summary import Trial
    from bsscli.jobs.comparing import Comparison

EXAMPLES = """[bold]Examples[/]

bsscli compare corpus/ --algo ilrma --algo silrma --report

bsscli compare scenes/ --algo auxiva --algo auxiva:contrast=gauss --jobs 2 --csv > scores.csv

bsscli compare mix.wav --ref refs/
"""
REPORT_FILE = "comparison.html"
METHOD, OUTPUT = "Method", "Output"


class CompareCommand(CautiousSpreadingCommand):
    spread_option = "--ref"


def compare(
    inputs: Annotated[
        list[Path],
        typer.Argument(
            metavar="INPUT",
            help="Corpora with mix/, s1/, s2/ in them, folders that [bold]simulate[/] wrote, or "
            "one mixture.",
            show_default=False,
        ),
    ],
    references: Annotated[
        list[Path] | None,
        typer.Option("--ref", metavar="PATH...", help="The true sources of one mixture."),
    ] = None,
    algos: Annotated[
        list[str] | None,
        typer.Option(
            "--algo",
            metavar="NAME",
            help="Repeatable; the others are held against the first. NAME:SETTING=VALUE gives one "
            "of them its own settings.",
            show_default="all",
            autocompletion=lambda: list(ALGORITHMS),
            rich_help_panel=METHOD,
        ),
    ] = None,
    preset: flag.Preset = "paper",
    params: flag.Params = None,
    seed: flag.Seed = Method.seed,
    window: flag.Window = None,
    hop: flag.Hop = None,
    fft_size: flag.FftSize = None,
    iterations: flag.Iterations = None,
    update: flag.Update = None,
    output: Annotated[
        Path,
        typer.Option(
            "--output",
            "-o",
            metavar="DIR",
            help="Stems go to DIR/<algo>/<mixture>/.",
            readable=False,
            rich_help_panel=OUTPUT,
        ),
    ] = Path("compared"),
    as_csv: Annotated[
        bool,
        typer.Option(
            "--csv",
            help="Print a row for each mixture, algorithm and source.",
            rich_help_panel=OUTPUT,
        ),
    ] = False,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print one line of JSON.", rich_help_panel=OUTPUT)
    ] = False,
    report: Annotated[
        bool,
        typer.Option(
            "--report", help=f"Also draw it, in DIR/{REPORT_FILE}.", rich_help_panel=OUTPUT
        ),
    ] = False,
    quiet: flag.Quiet = False,
    processes: flag.Jobs = 1,
    scheduler: flag.Scheduler = None,
    force: flag.Force = False,
) -> None:
    """Compare algorithms on mixtures whose sources are known.

    Prints each one's mean scores with confidence intervals, its difference from the first, its time
    and its failures. Run it again to resume.
    """
    if as_json and as_csv:
        raise OptionError("--json and --csv both print to standard output. Choose one.")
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

    from bsscli.jobs.comparing import Comparison

    comparison = Comparison(_examples(inputs, references or []), methods, output, force=force)
    if shared.preset == "auto" and not quiet:
        print_notice(
            "Under --preset auto the algorithms share most stages, and end close together."
        )
    _carry_out(comparison, processes, scheduler, quiet)
    _print_results(comparison.trials, shared.preset, as_csv=as_csv, as_json=as_json)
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


def _examples(inputs: list[Path], references: list[Path]) -> "list[Example]":
    from bsscli.evaluation.corpus import Example, gather_examples

    if not references:
        return gather_examples(inputs)
    if len(inputs) > 1 or inputs[0].is_dir():
        raise OptionError("--ref goes with one mixture. A corpus holds its own references.")
    return [Example(inputs[0].stem.strip(".") or "_", inputs[0], tuple(references))]


def _carry_out(
    comparison: "Comparison", processes: int, scheduler: str | None, quiet: bool
) -> None:
    from bsscli.cli.progress import ProgressDisplay
    from bsscli.jobs.batch import choose_executor, run_batch
    from bsscli.jobs.job import Job, Outcome

    for error in dict.fromkeys(trial.error for trial in comparison.trials if trial.error):
        print_error(error)
    if not comparison.jobs:
        return
    display = ProgressDisplay(len(comparison.jobs), quiet=quiet)

    def label(job: Job) -> str:
        trial = comparison.trial_of(job)
        return f"{trial.mixture} ({trial.algo})"

    def on_outcome(outcome: Outcome) -> None:
        trial = comparison.record(outcome)
        display.finish(label(outcome.job))
        if trial.error:
            with display.paused():
                print_error(f"{trial.algo}: {trial.error}")

    executor = choose_executor(comparison.jobs, processes, scheduler)
    display.start()
    try:
        run_batch(
            comparison.jobs,
            executor,
            on_outcome,
            lambda job, *step: display.update(label(job), *step),
        )
    finally:
        display.stop()


def _print_results(trials: "list[Trial]", preset: str, *, as_csv: bool, as_json: bool) -> None:
    from bsscli.evaluation.summary import summarise, summary_cells

    summaries = summarise(trials)
    if as_json:
        algorithms = [summary.to_dict() for summary in summaries]
        print_json({"preset": preset, "algorithms": algorithms, "trials": [*map(asdict, trials)]})
    elif as_csv:
        rows = [
            {"mixture": t.mixture, "algo": t.algo, **source, "seconds": t.seconds, "error": t.error}
            for t in trials
            for source in (t.scores["sources"] if t.scores else [{}])
        ]
        print(score_csv(rows), end="")
    else:
        (headings, *cells), legend = summary_cells(summaries)
        print_result(figure_table(headings, cells, legend, names=1))


def _write_report(trials: "list[Trial]", preset: str, path: Path) -> None:
    from bsscli.evaluation.summary import summarise
    from bsscli.report.comparison import render_comparison

    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_text(render_comparison(trials, summarise(trials), preset), "utf-8")
        draft.replace(path)
    except OSError as error:
        raise OutputError(f"{path}: cannot be written: {error.strerror}.") from error
    finally:
        draft.unlink(missing_ok=True)
