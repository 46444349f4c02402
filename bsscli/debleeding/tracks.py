"""The take's tracks: their names, which of them were chosen, and what became of each."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from bsscli.debleeding.options import DebleedOptions
from bsscli.errors import InputError, option, worded
from bsscli.intake.limits import MAX_CHANNELS, MAX_SAMPLE_RATE
from bsscli.recording import Recording

SHORTEST_SECONDS = 1
SHORTEST_SAMPLES = 1024

State = Literal["cleaned", "clean", "gated", "nobody's", "silent", "not chosen"]


@dataclass(frozen=True)
class TrackOutcome:
    """What became of one channel of one input.

    Attributes:
        name: As notices call it.
        file: Which of the inputs it is in, from 0.
        channel: Which channel of that, from 0.
        state: "cleaned", or why it was left as it is: "clean", "gated", "nobody's" (a room or
            unused microphone), "silent" or "not chosen".
        bleed_lost: The dB by which its level fell where the bleed was; `None` unless "cleaned".
    """

    name: str
    file: int
    channel: int
    state: State
    bleed_lost: float | None


@dataclass(frozen=True)
class Track:
    name: str
    file: int
    channel: int  # in its file
    number: int  # across all files

    def outcome(self, state: State, bleed_lost: float | None = None) -> TrackOutcome:
        return TrackOutcome(self.name, self.file, self.channel, state, bleed_lost)


def list_tracks(
    recordings: Sequence[Recording], names: Sequence[str], options: DebleedOptions
) -> list[Track]:
    tracks: list[Track] = []
    for file, (recording, name) in enumerate(zip(recordings, names, strict=True)):
        for channel in range(recording.channels):
            suffix = f" channel {channel + options.count_from}" if recording.channels > 1 else ""
            tracks.append(Track(name + suffix, file, channel, len(tracks)))
    return tracks


def chosen_tracks(
    tracks: list[Track],
    recordings: Sequence[Recording],
    names: Sequence[str],
    options: DebleedOptions,
) -> list[Track]:
    """The tracks to work on. Refuses all that can be refused before a sample is read."""
    if len(tracks) < 2:
        remedy = worded(command="Name all files of the take", python="Give all tracks of the take")
        raise InputError(f"bleed is learnt from the other tracks, and there are none. {remedy}.")
    numbers = sorted(options.channels or range(len(tracks)))
    if numbers[-1] >= len(tracks):
        raise InputError(
            f"the take has {len(tracks)} channels, counted from {options.count_from}, "
            f"so there is no channel {numbers[-1] + options.count_from}."
        )
    if len(numbers) > MAX_CHANNELS:
        raise InputError(
            f"the take has {len(numbers)} channels, and the limit is {MAX_CHANNELS}. "
            f"Choose some with {option('channels')}."
        )
    for recording, name in zip(recordings, names, strict=True):
        _check_size(recording, name)
    return [tracks[number] for number in numbers]


def _check_size(recording: Recording, name: str) -> None:
    rate = recording.sample_rate
    if rate > MAX_SAMPLE_RATE:
        raise InputError(
            f"{name}: the sample rate is {rate} Hz, and the limit is {MAX_SAMPLE_RATE} Hz. "
            "Resample it first."
        )
    if recording.length < (needed := max(SHORTEST_SECONDS * rate, SHORTEST_SAMPLES)):
        raise InputError(
            f"{name}: too short to learn the bleed from: {recording.length / rate:.3g} s, "
            f"and it needs {needed / rate:.3g} s."
        )
