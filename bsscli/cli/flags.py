"""The options of `separate`, some of which other commands share: their help and their parsing."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

from bsscli.audio.encoding import DEPTHS, FORMATS
from bsscli.errors import OptionError
from bsscli.methods.catalogue import ALGORITHMS, UPDATES
from bsscli.options import MAX_STRENGTH, MOTIONS
from bsscli.recipe.method import PRESETS


def option_group(title: str) -> Any:
    """A maker of options that are listed under this title, and complete to their `choices`."""

    def option(
        flags: str, value: str | None, help: str, choices: Iterable[str] = (), **more: Any
    ) -> Any:
        if choices:
            more["autocompletion"] = lambda: list(choices)
        return typer.Option(*flags.split(), metavar=value, help=help, rich_help_panel=title, **more)

    return option


def argument(name: str, help: str) -> Any:
    return typer.Argument(metavar=name, help=help, show_default=False)


Inputs = Annotated[
    list[str], argument("INPUT", "Audio files, folders of them, or - for standard input.")
]

method_option = option_group("Method")
Algo = Annotated[
    str,
    method_option(
        "--algo",
        "NAME",
        f"{', '.join(ALGORITHMS)}. To compare them, use [bold]bsscli compare[/] or --preset paper.",
        ALGORITHMS,
    ),
]
Preset = Annotated[
    str,
    method_option(
        "--preset",
        "NAME",
        "[bold]auto[/]: the best recipe we know. [bold]paper[/]: one stage with the paper's "
        "settings.",
        PRESETS,
    ),
]
Params = Annotated[
    list[str] | None,
    method_option(
        "--param",
        "NAME=VALUE",
        "A setting of the algorithm; repeatable. [bold]bsscli algorithms[/] lists them.",
    ),
]
Seed = Annotated[int, method_option("--seed", "N", "Of the random start.")]

_override = option_group("Overriding the preset")
Window = Annotated[
    str | None, _override("--window", "SIZE", "STFT window: samples, or a time such as 256ms.")
]
Hop = Annotated[str | None, _override("--hop", "SIZE", "Step from one window to the next.")]
FftSize = Annotated[str | None, _override("--fft-size", "SIZE", "At least the window.")]
Iterations = Annotated[int | None, _override("--iterations", "N", "Of the chosen algorithm.")]
Update = Annotated[
    str | None, _override("--update", "RULE", f"Demixing update: {', '.join(UPDATES)}.", UPDATES)
]

_recording = option_group("Recording (channels count from 1)")
Sources = Annotated[
    str | None,
    _recording(
        "--sources",
        "N",
        "How many stems, or [bold]auto[/] to count the sources. It may exceed the channels.",
        ["auto"],
        show_default="one a channel",
    ),
]
Channels = Annotated[
    str | None, _recording("--channels", "LIST", "Use only these: 1,3 or 1-4.", show_default="all")
]
RefMic = Annotated[
    int | None,
    _recording("--ref-mic", "N", "The channel that stems are heard at.", show_default="the first"),
]
Motion = Annotated[
    str,
    _recording(
        "--motion",
        "KIND",
        "Whether sources or microphones move: [bold]still[/], [bold]moving[/], or "
        "[bold]auto[/] to find out.",
        MOTIONS,
    ),
]
Stack = Annotated[
    bool, _recording("--stack", None, "The inputs are one recording, a file for each microphone.")
]
Join = Annotated[
    bool, _recording("--join", None, "The inputs are consecutive parts of one recording.")
]

_cleaning = option_group("Cleaning up (the stems then no longer add up to the recording)")
Strength = Annotated[
    float,
    method_option(
        "--strength",
        "X",
        f"Of the post-filter, from 0 (linear filters alone) to {MAX_STRENGTH:g}. More removes the "
        "last of the other sources; less is more natural.",
    ),
]
Denoise = Annotated[
    bool,
    _cleaning("--denoise", None, "Also suppress steady noise and mains hum."),
]
Dereverb = Annotated[bool, _cleaning("--dereverb", None, "Also remove late reverberation.")]

output_option = option_group("Output")
Output = Annotated[
    Path | None,
    output_option(
        "--output -o",
        "DIR",
        "Stems go to DIR/<input's name>/.",
        show_default="separated/<algo>",
        readable=False,
    ),
]
Format = Annotated[str, output_option("--format", "NAME", "wav or flac.", FORMATS)]
Depth = Annotated[
    str | None,
    output_option("--depth", "BITS", "16, 24 or float.", DEPTHS, show_default="float; 24 for flac"),
]
Images = Annotated[
    bool, output_option("--images", None, "Write each source as all microphones hear it.")
]
References = Annotated[
    list[Path] | None,
    output_option(
        "--ref",
        "PATH",
        "The true sources, as files or a folder; repeatable. Adds SDR, SIR and SAR.",
        readable=False,
    ),
]
Report = Annotated[
    bool, output_option("--report", None, "Also write report.html, to see and hear it.")
]
Json = Annotated[bool, output_option("--json", None, "Print each input's run.json as one line.")]
Quiet = Annotated[bool, output_option("--quiet -q", None, "Print only errors, scores and JSON.")]

_batch = option_group("Batches")
_part = option_group("A part, to try settings on")
Start = Annotated[
    str | None,
    _part("--start", "TIME", "Begin here, in seconds or as 1:02:03, on the first file's clock."),
]
Duration = Annotated[str | None, _part("--duration", "TIME", "Take only this much.")]
Labels = Annotated[
    bool, output_option("--labels", None, "Also write who sounds when, as RTTM and for Audacity.")
]
Jobs = Annotated[int, _batch("--jobs -j", "N", "Inputs to work on at once.")]
Scheduler = Annotated[
    str | None,
    _batch("--scheduler", "ADDRESS", "Run on this Dask cluster, which shares our files."),
]
Recursive = Annotated[bool, _batch("--recursive -r", None, "Look in subfolders too.")]
SkipExisting = Annotated[
    bool, _batch("--skip-existing", None, "Leave out inputs that have their result.")
]
Force = Annotated[bool, _batch("--force", None, "Replace another input's result.")]


def parse_params(assignments: list[str]) -> dict[str, str]:
    params = {}
    for assignment in assignments:
        name, _, value = assignment.partition("=")
        if not name or not value:
            raise OptionError(f"--param takes NAME=VALUE, such as bases=4, not '{assignment}'.")
        params[name] = value
    return params


def parse_sources(text: str) -> int:
    try:
        return int(text)
    except ValueError:
        raise OptionError(f"--sources takes a whole number or auto, not '{text}'.") from None


def parse_channels(text: str, flag: str = "--channels") -> tuple[int, ...]:
    """Counted from 0, so that 1,3-5 gives (0, 2, 3, 4)."""
    channels: list[int] = []
    for part in text.split(","):
        match = re.fullmatch(r"\s*([0-9]{1,4})(?:-([0-9]{1,4}))?\s*", part)
        span = range(int(match[1]) - 1, int(match[2] or match[1])) if match else ()
        if not span:
            raise OptionError(f"{flag} takes numbers such as 1,3 or 1-4, not '{text}'.")
        channels += span
    return tuple(channels)


def parse_time(text: str | None, flag: str) -> float | None:
    """Seconds, from 90, 1:30 or 0:01:30.5."""
    if text is None:
        return None
    if not re.fullmatch(
        r"(\d{1,9}(:[0-5]?\d){0,2})?(\.\d*)?", text.strip(), re.ASCII
    ) or not text.strip(". "):
        raise OptionError(f"{flag} takes seconds or a time such as 1:02:03, not '{text}'.")
    seconds = sum(float(part) * 60**n for n, part in enumerate(text.split(":")[::-1]))
    if flag == "--duration" and not seconds:
        raise OptionError("--duration must be more than 0.")
    return float(seconds)


def check_workers(processes: int, scheduler: str | None) -> None:
    if processes < 1:
        raise OptionError(f"--jobs must be at least 1, not {processes}.")
    if scheduler is not None and processes > 1:
        raise OptionError(
            "With --scheduler, the cluster decides how many run at once. Drop --jobs."
        )
