"""`bsscli simulate`: make a mixture whose sources are known."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

from bsscli.cli.console import plain, print_notice, print_result
from bsscli.cli.flags import output_option
from bsscli.errors import OptionError
from bsscli.simulation import request

EXAMPLES = """[bold]Examples[/]

bsscli simulate alice.wav bob.wav -o scene --t60 0.3

bsscli simulate alice.wav bob.wav -o scene --mics 4 --angles -40,25 --snr 30

bsscli simulate alice.wav bob.wav -o scene --rir left.wav right.wav

bsscli separate scene/mix.wav --ref scene/refs
"""
ROOM, MIXTURE = "Room", "Mixture"


def _option(flag: str, metavar: str, panel: str, text: str, default: object = None) -> Any:
    """An option whose default is shown but not filled in, so that we know it was left out."""
    shown = text if default is None else f"{text} [dim]\\[default: {default}][/]"
    return typer.Option(flag, metavar=metavar, help=shown, rich_help_panel=panel)


_SIZE_TEXT = "x".join(f"{side:g}" for side in request.DEFAULT_SIZE)
_ROOM = _option("--room", "WxDxH", ROOM, "Width, depth and height in metres.", _SIZE_TEXT)
_T60 = _option("--t60", "SECONDS", ROOM, "Reverberation time; 0 for none.", request.DEFAULT_T60)
_MICS = _option("--mics", "N", ROOM, "Microphones, in a line.", "one for each source")
_SPACING = _option("--spacing", "METRES", ROOM, "Between microphones.", request.DEFAULT_SPACING)
_ANGLES = _option(
    "--angles", "A,B,...", ROOM, "Each source's degrees from straight ahead.", "drawn by --seed"
)
_DISTANCE = _option(
    "--distance",
    "METRES",
    ROOM,
    "To the sources: one value, or one each.",
    request.DEFAULT_DISTANCE,
)
_RIR = _option(
    "--rir",
    "FILE...",
    ROOM,
    "Measured impulse responses in place of a computed room: a file for each source, with a "
    "channel for each microphone. --mics takes the first N.",
)
_LEVELS = _option("--levels", "A,B,...", MIXTURE, "Each source's level in dB.", "equal")
_SNR = _option("--snr", "DB", MIXTURE, "Add white noise this far below the mixture.", "no noise")
_DURATION = _option("--duration", "SECONDS", MIXTURE, "Use only the start of the sources.", "all")
_FOLDER = output_option("--output -o", "DIR", "The scene's folder.")
_IMAGES = output_option(
    "--images", None, "Write each reference as all microphones hear it, not only the first."
)
_SOURCES = typer.Argument(metavar="SOURCE", help="Dry recordings, one for each source.")


def simulate(
    sources: Annotated[list[Path], _SOURCES],
    output: Annotated[Path, _FOLDER],
    room: Annotated[str | None, _ROOM] = None,
    t60: Annotated[float | None, _T60] = None,
    mics: Annotated[int | None, _MICS] = None,
    spacing: Annotated[float | None, _SPACING] = None,
    angles: Annotated[str | None, _ANGLES] = None,
    distance: Annotated[str | None, _DISTANCE] = None,
    rir: Annotated[list[Path] | None, _RIR] = None,
    levels: Annotated[str | None, _LEVELS] = None,
    snr: Annotated[float | None, _SNR] = None,
    duration: Annotated[float | None, _DURATION] = None,
    seed: Annotated[int, _option("--seed", "N", MIXTURE, "For the angles and the noise.")] = 0,
    images: Annotated[bool, _IMAGES] = False,
    force: Annotated[bool, output_option("--force", None, "Replace a scene in DIR.")] = False,
) -> None:
    """Mix dry recordings in a room, to test separation on known sources.

    Writes DIR/mix.wav, and each source as the first microphone hears it to DIR/refs.
    """
    scene = request.SceneRequest(
        sources=tuple(sources),
        responses=tuple(rir or ()),
        size=_numbers("--room", room),
        t60=t60,
        microphones=mics,
        spacing=spacing,
        angles=_numbers("--angles", angles),
        distances=_numbers("--distance", distance),
        levels_db=_numbers("--levels", levels),
        snr_db=snr,
        seconds=duration,
        seed=seed,
        images=images,
    )

    from bsscli.cli.progress import showing_progress
    from bsscli.simulation.scene import simulate_files

    with showing_progress(output) as on_progress:
        record = simulate_files(scene, output, force=force, on_progress=on_progress)
    for notice in record["notices"]:
        print_notice(notice)
    _print_scene(record, output)


def _numbers(flag: str, text: str | None) -> tuple[float, ...]:
    if text is None:
        return ()
    try:
        return tuple(float(word) for word in re.split("[,xX×]", text))
    except ValueError:
        raise OptionError(f"{flag} takes numbers with commas between, not {text!r}.") from None


def _print_scene(record: dict[str, Any], folder: Path) -> None:
    from bsscli.simulation.layout import MIXTURE_FILE, reference_file

    seconds = record["length"] / record["sample_rate"]
    summary = f"{record['microphones']} channels, {seconds:.1f} s at {record['sample_rate']} Hz"
    print_result(plain(f"{folder / MIXTURE_FILE}: {summary}"))
    room = record["room"]
    for index, source in enumerate(record["sources"]):
        if room:
            place = f"at {room['angles'][index]:g} degrees, {room['distances'][index]:g} m"
        else:
            place = f"through {record['responses'][index]}"
        print_result(plain(f"{folder / reference_file(index)}: {source} {place}"))
