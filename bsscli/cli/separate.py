"""`bsscli separate`: recordings in, a folder of stems for each out."""

from pathlib import Path

import typer

from bsscli.audio.encoding import Encoding
from bsscli.cli import flags as flag
from bsscli.errors import OptionError
from bsscli.options import Options
from bsscli.recipe.method import DEFAULT_ALGO, Method
from bsscli.report import check_installed

EXAMPLES = """[bold]Examples[/]

bsscli separate mix.wav --report

bsscli separate mix.wav --algo ilrma --ref alice.wav --ref bob.wav

bsscli separate left.wav right.wav --stack --format flac

bsscli separate takes/ -o stems --jobs 2 --skip-existing
"""


def separate(
    inputs: flag.Inputs,
    context: typer.Context,
    algo: flag.Algo = DEFAULT_ALGO,
    preset: flag.Preset = Method.preset,
    params: flag.Params = None,
    seed: flag.Seed = Method.seed,
    window: flag.Window = None,
    hop: flag.Hop = None,
    fft_size: flag.FftSize = None,
    iterations: flag.Iterations = None,
    update: flag.Update = None,
    sources: flag.Sources = None,
    channels: flag.Channels = None,
    ref_mic: flag.RefMic = None,
    motion: flag.Motion = Options.motion,
    stack: flag.Stack = False,
    join: flag.Join = False,
    strength: flag.Strength = Options.strength,
    denoise: flag.Denoise = False,
    dereverb: flag.Dereverb = False,
    start: flag.Start = None,
    duration: flag.Duration = None,
    output: flag.Output = None,
    format: flag.Format = Encoding.format,
    depth: flag.Depth = None,
    images: flag.Images = False,
    references: flag.References = None,
    labels: flag.Labels = False,
    report: flag.Report = False,
    as_json: flag.Json = False,
    quiet: flag.Quiet = False,
    processes: flag.Jobs = 1,
    scheduler: flag.Scheduler = None,
    recursive: flag.Recursive = False,
    skip_existing: flag.SkipExisting = False,
    force: flag.Force = False,
) -> None:
    """Separate recordings into one stem per source.

    It takes two or more microphones in one room: in one file, or with --stack in a file each, also
    from separate recorders. There is a stem for each microphone, unless --sources asks for fewer
    or more. Stems have the input's rate and length, and come loudest first.
    """
    method = Method(
        algo=algo,
        preset=preset,
        params=flag.parse_params(params or []),
        window=window,
        hop=hop,
        fft_size=fft_size,
        iterations=iterations,
        update=update,
        seed=seed,
    )
    is_counted = sources is not None and sources.strip().lower() == "auto"
    options = Options(
        method=method,
        sources=None if sources is None or is_counted else flag.parse_sources(sources),
        count_sources=is_counted,
        channels=None if channels is None else flag.parse_channels(channels),
        ref_mic=None if ref_mic is None else ref_mic - 1,
        images=images,
        motion=motion,
        strength=strength,
        denoise=denoise,
        dereverb=dereverb,
        count_from=1,
    )
    encoding = Encoding.choose(format, depth)
    flag.check_workers(processes, scheduler)
    if report:
        check_installed()

    from bsscli.cli.outcomes import OutcomePrinter
    from bsscli.jobs.batch import choose_executor
    from bsscli.jobs.job import SeparateRequest
    from bsscli.jobs.planning import plan_jobs

    request = SeparateRequest(
        options=options,
        encoding=encoding,
        join=join,
        references=tuple(references or ()),
        start=flag.parse_time(start, "--start"),
        duration=flag.parse_time(duration, "--duration"),
        labels=labels,
        report=report,
        skip_existing=skip_existing,
        force=force,
    )
    if request.is_part and references:
        raise OptionError("--ref scores whole recordings. Leave out --start and --duration.")
    output = output or Path("separated", method.name)
    plan = plan_jobs(inputs, output, request, stack=stack, join=join, recursive=recursive)
    executor = choose_executor(plan.jobs, processes, scheduler)
    is_chosen = getattr(context.get_parameter_source("algo"), "name", "") == "COMMANDLINE"
    if is_chosen and references and method.preset == "auto":
        plan.notices.append(
            "Under --preset auto all algorithms end close together. To compare them, use "
            "bsscli compare or --preset paper."
        )
    raise typer.Exit(OutcomePrinter(plan, as_json=as_json, quiet=quiet).run(executor))
