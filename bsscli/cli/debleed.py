"""`bsscli debleed`: a take with a microphone each in, the same files out, cleaned."""

from pathlib import Path
from typing import Annotated

import typer

from bsscli.audio.encoding import DEPTHS, FORMATS, Encoding
from bsscli.cli import flags as flag
from bsscli.cli.flags import method_option, output_option
from bsscli.errors import OptionError
from bsscli.methods.catalogue import ALGORITHMS
from bsscli.options import Options
from bsscli.recipe.method import DEFAULT_ALGO, Method
from bsscli.report import check_installed

EXAMPLES = """[bold]Examples[/]

bsscli debleed host.wav guest.wav --report

bsscli debleed episode12/ -o edit --strength 2

bsscli debleed recorder.wav phone.m4a --sync

bsscli debleed microphone.wav system.wav --playback 2

bsscli debleed --each season2/* --jobs 2 --skip-existing --labels

bsscli debleed band.wav --channels 1-4
"""

Inputs = Annotated[
    list[str],
    flag.argument("INPUT", "The files of one take, or their folder. Each channel is a track."),
]

_cleaning = flag.option_group("Cleaning")
Denoise = Annotated[bool, _cleaning("--denoise", None, "Also suppress steady noise and mains hum.")]
Channels = Annotated[
    str | None,
    _cleaning(
        "--channels",
        "LIST",
        "Use only these tracks, counted from 1 across the files: 1,3 or 1-4. The others are "
        "copied.",
        show_default="all",
    ),
]
Playback = Annotated[
    str | None,
    _cleaning(
        "--playback",
        "LIST",
        "The tracks that a loudspeaker played, such as the system's sound in a call.",
        show_default="found from the sound",
    ),
]

Algo = Annotated[str, method_option("--algo", "NAME", f"{', '.join(ALGORITHMS)}.", ALGORITHMS)]

Output = Annotated[
    Path, output_option("--output -o", "DIR", "Files go to DIR/<take's name>/.", readable=False)
]
Sync = Annotated[
    bool, output_option("--sync", None, "Give all files the first one's start, rate and length.")
]
Format = Annotated[
    str | None,
    output_option("--format", "NAME", "wav or flac.", FORMATS, show_default="each input's"),
]
Depth = Annotated[
    str | None,
    output_option("--depth", "BITS", "16, 24 or float.", DEPTHS, show_default="each input's"),
]
Json = Annotated[bool, output_option("--json", None, "Print run.json as one line.")]
Quiet = Annotated[bool, output_option("--quiet -q", None, "Print only errors and JSON.")]
Each = Annotated[
    bool,
    flag.option_group("Many inputs")("--each", None, "Each folder or file is a take of its own."),
]
Force = Annotated[bool, output_option("--force", None, "Replace another take's result.")]


def debleed(
    inputs: Inputs,
    strength: flag.Strength = Options.strength,
    denoise: Denoise = False,
    channels: Channels = None,
    playback: Playback = None,
    algo: Algo = DEFAULT_ALGO,
    params: flag.Params = None,
    seed: flag.Seed = Method.seed,
    start: flag.Start = None,
    duration: flag.Duration = None,
    output: Output = Path("cleaned"),
    sync: Sync = False,
    format: Format = None,
    depth: Depth = None,
    labels: flag.Labels = False,
    report: flag.Report = False,
    as_json: Json = False,
    quiet: Quiet = False,
    each: Each = False,
    processes: flag.Jobs = 1,
    scheduler: flag.Scheduler = None,
    skip_existing: flag.SkipExisting = False,
    force: Force = False,
) -> None:
    """Remove the others' sound from tracks where everyone has their own microphone.

    Each file gets a cleaned twin with the same name, format, timing and metadata, which an editor
    can swap in. The files may come from separate recorders.
    """
    options = Options(
        debleed=True,
        method=Method(algo=algo, params=flag.parse_params(params or []), seed=seed),
        strength=strength,
        channels=None if channels is None else flag.parse_channels(channels),
        playback=None if playback is None else flag.parse_channels(playback, "--playback"),
        sync=sync,
        denoise=denoise,
        count_from=1,
    )
    Encoding().overridden(format, depth)  # refuses what would suit no input
    flag.check_workers(processes, scheduler)
    if report:
        check_installed()

    from bsscli.cli.outcomes import OutcomePrinter
    from bsscli.jobs.batch import choose_executor
    from bsscli.jobs.job import DebleedRequest, Job
    from bsscli.jobs.planning import Plan, find_inputs, plan_takes, take_name

    request = DebleedRequest(
        options=options,
        format=format,
        depth=depth,
        start=flag.parse_time(start, "--start"),
        duration=flag.parse_time(duration, "--duration"),
        labels=labels,
        report=report,
        skip_existing=skip_existing,
        force=force,
    )
    if each:
        plan = plan_takes(inputs, output, request)
    else:
        found = find_inputs(inputs)
        if found.has_repeats:
            raise OptionError("A file was given twice. Name each of the take's files once.")
        job = Job(tuple(found.files), output / take_name(inputs, found.files), request)
        plan = Plan([job], found.notices)
    executor = choose_executor(plan.jobs, processes, scheduler)
    raise typer.Exit(OutcomePrinter(plan, as_json=as_json, quiet=quiet).run(executor))
