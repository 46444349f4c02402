"""`bsscli live`: sound in, the same sound out a moment later, cleaned or separated."""

import signal
import sys
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Annotated

import typer

from bsscli.audio.encoding import DEPTHS, RAW_DEPTHS, Encoding
from bsscli.cli import flags as flag
from bsscli.cli.console import INTERRUPTED, print_notice, stderr
from bsscli.errors import OptionError, OutputError
from bsscli.live.setup import CHANNELS, LATENCIES, MODES, USUAL_LATENCY, Setup, checked_choices
from bsscli.options import Options

EXAMPLES = """[bold]Examples[/]

bsscli live --device "Scarlett 4i4" --channels 1-2 --to BlackHole --remember studio.npz

arecord -c 2 -r 48000 -f S16_LE | bsscli live - --mode separate | aplay

bsscli live - --raw s16le --rate 48000 --channels 4 < in.pcm > out.pcm

bsscli live take.wav -o cleaned.wav
"""
SWITCH_SECONDS = 0.0005  # that Python lets the learner or the meters keep the sound waiting
REFRESHES = 8  # of the meters, a second

Input = Annotated[
    str | None, flag.argument("[INPUT]", "An audio file, or - for a WAV stream on standard input.")
]
_input = flag.option_group("Input")
Device = Annotated[
    str | None, _input("--device", "NAME", "Record from this: its number, or part of its name.")
]
ListDevices = Annotated[bool, _input("--list-devices", None, "List the sound devices, and stop.")]
Raw = Annotated[
    str | None,
    _input(
        "--raw",
        "FORMAT",
        f"Input and standard output are raw PCM: {', '.join(RAW_DEPTHS)}. Needs --rate and "
        "--channels.",
        RAW_DEPTHS,
    ),
]
Rate = Annotated[int | None, _input("--rate", "HZ", "Of raw PCM, or of the device.")]
Channels = Annotated[
    str | None,
    _input("--channels", "LIST", "Which to use, as 1,3 or 1-4; or how many.", show_default="all"),
]

Mode = Annotated[
    str,
    flag.method_option(
        "--mode",
        "NAME",
        "[bold]debleed[/] for a microphone each, or [bold]separate[/] for an array.",
        MODES,
    ),
]
Sources = Annotated[
    int | None,
    flag.method_option("--sources", "N", "For separate: how many.", show_default="one a channel"),
]
Latency = Annotated[
    float,
    flag.method_option("--latency", "SECONDS", "The delay, from {} to {}.".format(*LATENCIES)),
]
Remember = Annotated[
    Path | None,
    flag.method_option(
        "--remember", "FILE", "Start from what this holds, and save what is learnt."
    ),
]
Realtime = Annotated[
    bool | None,
    flag.method_option(
        "--realtime/--in-step",
        None,
        "Learn in the background and never wait, or in step, so that a run can be repeated.",
        show_default="by the input's pace",
    ),
]

Output = Annotated[
    Path | None,
    flag.output_option(
        "--output -o", "FILE", "A WAV file, or -.", show_default="standard output", readable=False
    ),
]
To = Annotated[str | None, flag.output_option("--to", "NAME", "Play on this sound device.")]
Depth = Annotated[
    str | None,
    flag.output_option("--depth", "BITS", "16, 24 or float.", DEPTHS, show_default="the input's"),
]
Force = Annotated[bool, flag.output_option("--force", None, "Replace the output file.")]
Quiet = Annotated[bool, flag.output_option("--quiet -q", None, "Print only errors.")]


def live(
    name: Input = None,
    device: Device = None,
    list_devices: ListDevices = False,
    raw: Raw = None,
    rate: Rate = None,
    channels: Channels = None,
    mode: Mode = MODES[0],
    sources: Sources = None,
    latency: Latency = USUAL_LATENCY,
    strength: flag.Strength = Options.strength,
    remember: Remember = None,
    realtime: Realtime = None,
    output: Output = None,
    to: To = None,
    depth: Depth = None,
    force: Force = False,
    quiet: Quiet = False,
) -> None:
    """Clean or separate sound as it arrives, from a device, a pipe or a file.

    Each channel of the output is one track without the others' sound, or one source. It learns
    while it runs, and passes the sound through until it has. Stop it with Ctrl-C.
    """
    from rich.live import Live

    from bsscli.audio.pcm import PcmFormat
    from bsscli.cli.meters import Meters, print_devices
    from bsscli.live import devices, ends
    from bsscli.live.relay import Relay, remembering
    from bsscli.live.stream import Stream

    if list_devices:
        print_devices(devices.list_devices())
        return
    mode, sources, latency = checked_choices(mode, sources, latency, strength)
    depth = depth and Encoding.choose("wav", depth).depth
    chosen = None if channels is None else _parse_channels(channels)
    _check_input(name, device, raw, rate, chosen)
    is_piped = str(output) == "-" or not (output or to)
    path = None if is_piped else output
    _check_output(name, path, remember, is_piped=is_piped, force=force)

    with ExitStack() as resources:
        notices: list[str] = []
        hardware: list[devices.Microphones | devices.Player] = []
        count = max(chosen) + 1 if chosen else None
        source: ends.Source
        if device is not None:
            found = devices.find_device(device, "inputs")
            hardware.append(source := devices.Microphones(found, count, rate, resources))
        else:
            given = (
                PcmFormat(RAW_DEPTHS[raw.lower()], rate, count) if raw and rate and count else None
            )
            source = ends.open_source(str(name), given, resources, notices)
        heard = source.format
        if count and count > heard.channels:
            raise OptionError(f"--channels asks for {count}, but the input has {heard.channels}.")
        chosen = chosen or list(range(heard.channels))
        asked = (len(chosen), heard.sample_rate, mode, sources, latency)
        Setup.checked(*asked, strength)  # so that a refusal names the flags
        stream = resources.enter_context(Stream(*asked, strength=strength))
        if remember:
            resources.enter_context(remembering(stream, remember))

        written = PcmFormat(depth or heard.depth, heard.sample_rate, stream.outputs)
        sinks: list[ends.Sink] = []
        if to is not None:
            found = devices.find_device(to, "outputs")
            sinks.append(player := devices.Player(found, stream.outputs, source, resources))
            hardware.append(player)
        if path:
            sinks.append(ends.FileSink(path, written, resources))
        relay = Relay(source, chosen, stream, mode)
        names = [f"Track {n + 1}" for n in chosen]
        if mode == "separate":
            names = [f"Source {n + 1}" for n in range(stream.outputs)]
        meters = Meters(relay, names, hardware)
        if not quiet:
            for notice in notices:
                print_notice(notice)
            can_clip = to is not None or not written.encoding.is_float
            resources.callback(meters.print_summary, can_clip=can_clip)
            if stderr.is_terminal:
                shown = {"refresh_per_second": REFRESHES, "redirect_stdout": False}
                resources.enter_context(Live(meters, console=stderr, transient=True, **shown))  # type: ignore[arg-type]

        sys.setswitchinterval(SWITCH_SECONDS)
        if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:
            signal.signal(signal.SIGHUP, signal.getsignal(signal.SIGTERM))  # a closed terminal
        try:
            with suppress(BrokenPipeError):  # the listener has left
                if is_piped:
                    sinks.append(ends.standard_output(written, is_raw=bool(raw)))
                relay.run(sinks, realtime if realtime is not None else (True if to else None))
            if to is not None:
                player.drain()
        except KeyboardInterrupt:
            raise typer.Exit(INTERRUPTED) from None


def _parse_channels(text: str) -> list[int]:
    """One channel alone would be of no use, so a plain number is a count."""
    chosen = flag.parse_channels(text)
    if min(chosen) < 0 or len(set(chosen)) < len(chosen):
        raise OptionError(f"--channels counts from 1 and names each once, unlike '{text}'.")
    return list(range(chosen[0] + 1) if text.strip().isdecimal() else chosen)


def _check_input(
    name: str | None,
    device: str | None,
    raw: str | None,
    rate: int | None,
    chosen: list[int] | None,
) -> None:
    if (name is None) == (device is None):
        raise OptionError("Name one input: a file, - for standard input, or --device NAME.")
    if rate is not None and (rate < 1 or not (raw or device)):
        raise OptionError("--rate takes the hertz of --raw or --device. A WAV tells its own.")
    if raw is None:
        return
    if device is not None:
        raise OptionError("--raw describes a pipe or a file. Drop it with --device.")
    if raw.lower() not in RAW_DEPTHS:
        raise OptionError(f"--raw takes one of {', '.join(RAW_DEPTHS)}, not '{raw}'.")
    if not (rate and chosen and chosen == list(range(len(chosen)))):
        raise OptionError(
            f"--raw needs --rate, and --channels with how many there are: {CHANNELS[0]} or more."
        )


def _check_output(
    name: str | None, path: Path | None, remember: Path | None, *, is_piped: bool, force: bool
) -> None:
    if is_piped and (sys.stdout is None or sys.stdout.isatty()):
        raise OptionError("Say where the sound should go: -o FILE.wav, --to DEVICE, or a pipe.")
    if path is None or path.is_fifo() or path.is_char_device():
        return
    if path.suffix.lower() not in Encoding().suffixes:
        raise OptionError(
            f"{path}: live mode writes WAV, which plays even if it is cut off. Name a .wav file, "
            "or pipe the output to ffmpeg."
        )
    others = [Path(each) for each in (name, remember) if each]
    if any(_is_same(path, other) for other in others):
        raise OptionError(f"{path}: it is also read. Name another output.")
    if path.exists() and not force:
        raise OutputError(f"{path}: it exists. Name another file, or replace it with --force.")


def _is_same(a: Path, b: Path) -> bool:
    return a.samefile(b) if a.exists() and b.exists() else a.resolve() == b.resolve()
