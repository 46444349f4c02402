"""What can be refused before a sample is read."""

from bsscli.errors import InputError, option, worded
from bsscli.options import Options
from bsscli.recording import Recording

MAX_CHANNELS = 32
MAX_SAMPLE_RATE = 384_000
NEEDS_MICROPHONES = "Separation takes two or more different microphones"


def chosen_channels(recording: Recording, options: Options) -> tuple[int, ...]:
    """The recording's channels to work on, if the recording and the options go together."""
    if recording.sample_rate > MAX_SAMPLE_RATE:
        raise InputError(
            f"the sample rate is {recording.sample_rate} Hz, and the limit is {MAX_SAMPLE_RATE} Hz."
            " Resample it first."
        )
    if recording.channels < 2:
        remedy = worded(
            command="if each has its own file, use --stack", python="give each a column"
        )
        raise InputError(f"it is mono. {NEEDS_MICROPHONES}; {remedy}.")
    channels = options.channels or tuple(range(recording.channels))
    last = max(*channels, options.ref_mic or 0)
    if last >= recording.channels:
        raise InputError(
            f"it has {recording.channels} channels, counted from {options.count_from}, "
            f"so there is no {options.name_channels([last])}."
        )
    if len(channels) > MAX_CHANNELS:
        raise InputError(
            f"it has {len(channels)} channels, and the limit is {MAX_CHANNELS}. "
            f"Choose some with {option('channels')}."
        )
    check_source_count(options, len(channels))
    return channels


def check_source_count(options: Options, channels: int, reason: str = "") -> None:
    """The paper's methods invert the mixing, which takes a microphone for each source."""
    if options.method.preset == "paper" and (options.sources or 0) > channels:
        raise InputError(
            f"{option('preset', 'paper')} cannot separate {options.sources} sources with "
            f"{channels} channels{reason}. Ask for at most {channels}, or use "
            f"{option('preset', 'auto')}."
        )
