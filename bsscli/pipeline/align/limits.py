"""What can be refused before a sample is read."""

from bsscli.errors import InputError, option, worded
from bsscli.options import Options
from bsscli.pipeline.align.take import Take
from bsscli.recipe.presets import plan_stages
from bsscli.recipe.windows import check_memory, excerpt_budget
from bsscli.recording import Recording

MAX_CHANNELS = 32
MAX_SAMPLE_RATE = 384_000
SHORTEST_TRACK, SHORTEST_TRACK_SECONDS = 1024, 1  # from which bleed can be learnt
NEEDS_MICROPHONES = "Separation takes two or more different microphones"


def chosen_channels(take: Take, options: Options) -> tuple[int, ...]:
    """The take's channels to work on, if the take and the options go together."""
    count, subject = len(take.tracks), "the take" if options.debleed else "it"
    if count < 2 and options.debleed:
        remedy = worded(command="Name all files of the take", python="Give all tracks of the take")
        raise InputError(f"bleed is learnt from the other tracks, and there are none. {remedy}.")
    if count < 2:
        remedy = worded(
            command="if each is in a file of its own, use --stack, or bsscli debleed if everyone "
            "has their own microphone",
            python="give each a column",
        )
        raise InputError(f"it is mono. {NEEDS_MICROPHONES}; {remedy}.")
    channels = options.channels or tuple(range(count))
    last = max(*channels, options.ref_mic or 0, *options.playback or ())
    if last >= count:
        raise InputError(
            f"{subject} has {count} channels, counted from {options.count_from}, "
            f"so there is no {options.name_channels([last])}."
        )
    if len(channels) > MAX_CHANNELS:
        raise InputError(
            f"{subject} has {len(channels)} channels, and the limit is {MAX_CHANNELS}. "
            f"Choose some with {option('channels')}."
        )
    if {*channels} <= set(options.playback or ()):
        raise InputError(f"{option('playback')} names every track, so there is none to clean.")
    check_source_count(options, len(channels))
    for file, name in zip(take.files, take.names, strict=True):
        _check_file(file, f"{name}: " * (options.debleed or len(take.files) > 1), options)
    return tuple(sorted(channels)) if options.debleed else channels


def check_source_count(options: Options, channels: int, reason: str = "") -> None:
    """The paper's methods invert the mixing, which takes a microphone for each source."""
    if options.method.preset == "paper" and (options.sources or 0) > channels:
        raise InputError(
            f"{option('preset', 'paper')} cannot separate {options.sources} sources with "
            f"{channels} channels{reason}. Ask for at most {channels}, or use "
            f"{option('preset', 'auto')}."
        )


def check_fit(mixture: Recording, channels: int, options: Options) -> list[str]:
    """Refuses a separation that has too little sound or memory. Gives a notice if it takes much."""
    rate, sources = mixture.sample_rate, options.sources or channels
    fitted = min(mixture.length, excerpt_budget(rate, channels))
    notices = check_memory(options.method, rate, fitted, channels, sources)
    fewest = min(options.sources or 2, channels)  # if all spare channels were to be left out
    plan_stages(options.method, rate, mixture.length, max(2, fewest), fewest)
    return notices


def _check_file(file: Recording, title: str, options: Options) -> None:
    rate = file.sample_rate
    if rate > MAX_SAMPLE_RATE:
        raise InputError(
            f"{title}the sample rate is {rate} Hz, and the limit is {MAX_SAMPLE_RATE} Hz. "
            "Resample it first."
        )
    needed = max(SHORTEST_TRACK_SECONDS * rate, SHORTEST_TRACK)
    if options.debleed and file.length < needed:
        raise InputError(
            f"{title}too short to learn the bleed from: {file.length / rate:.3g} s, "
            f"and it needs {needed / rate:.3g} s."
        )
