"""Reading the dry sources and the measured responses of a scene."""

from collections.abc import Callable, Sequence

import numpy as np

from bsscli.audio.reading import AudioFile, common_rate
from bsscli.errors import InputError

# These keep a simulation under 2 GB.
MAX_SAMPLES = 2**27  # of all source images together, in float32
MAX_RESPONSE_SAMPLES = 2**25  # of all impulse responses together
MAX_RESPONSE_SECONDS = 30
MIN_RATE, MAX_RATE = 1000, 384_000
_BLOCK_LENGTH = 2**15


def scene_rate(files: Sequence[AudioFile]) -> int:
    rate = common_rate(files)
    if not MIN_RATE <= rate <= MAX_RATE:
        raise InputError(
            f"{files[0].name} is at {rate} Hz. Resample it to between {MIN_RATE} and {MAX_RATE} Hz."
        )
    return rate


def read_sources(
    files: Sequence[AudioFile], seconds: float | None, microphones: int
) -> list[np.ndarray]:
    """Each as float32 (sample,) at a peak of 1, its channels averaged, at most `seconds` long."""
    longest = max(files, key=lambda file: file.length)
    rate = longest.sample_rate
    length = max(1, round(min(longest.length, (seconds or np.inf) * rate)))
    limit = MAX_SAMPLES // (len(files) * max(microphones, 2))
    if length > limit:
        raise InputError(
            f"{longest.name} makes the scene {length / rate:.0f} s long, which is too much for "
            f"memory with these sources and microphones. Use --duration {limit // rate} or less."
        )
    return [_read_mono(file, min(length, file.length)) for file in files]


def _read_mono(file: AudioFile, length: int) -> np.ndarray:
    samples = _read(file, length, lambda block: block.mean(axis=1))
    samples /= max(samples.max(), -samples.min())
    return samples.astype(np.float32)


def read_responses(
    files: Sequence[AudioFile], sources: int, microphones: int | None
) -> list[np.ndarray]:
    """Each as (sample, microphone): all channels, or the first `microphones`."""
    if len(files) != sources:
        raise InputError(
            f"--rir needs a file for each source, with a channel for each microphone: "
            f"{sources} files, not {len(files)}."
        )
    for file in files:
        if file.channels < (microphones or 0):
            raise InputError(
                f"{file.name} has {file.channels} channels, too few for --mics {microphones}."
            )
        if not microphones and file.channels != files[0].channels:
            raise InputError(
                f"{files[0].name} has {files[0].channels} channels but {file.name} has "
                f"{file.channels}. Use responses of one array, or its first channels with --mics."
            )
        if file.length > MAX_RESPONSE_SECONDS * file.sample_rate:
            raise InputError(
                f"{file.name} lasts {file.length / file.sample_rate:.0f} s, too long for an "
                f"impulse response. Cut it to {MAX_RESPONSE_SECONDS} s or less."
            )
    check_response_size(sum(file.length * (microphones or file.channels) for file in files))
    return [_read(file, file.length, lambda block: block[:, :microphones]) for file in files]


def check_response_size(samples: float) -> None:
    if samples > MAX_RESPONSE_SAMPLES:
        raise InputError(
            f"The impulse responses are {samples / MAX_RESPONSE_SAMPLES:.2g} times too much for "
            "memory. Use fewer --mics or sources, a shorter T60, or a lower sample rate."
        )


def _read(file: AudioFile, length: int, reduce: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """The file's start. Its channels are reduced block by block, so they may be many."""
    samples = np.empty((length, *reduce(file.read(0, 0)).shape[1:]))
    for start in range(0, length, _BLOCK_LENGTH):
        stop = min(start + _BLOCK_LENGTH, length)
        samples[start:stop] = reduce(file.read(start, stop))
    if not np.isfinite(samples).all():
        raise InputError(f"{file.name} holds NaN or infinity. Repair it, or use another file.")
    if not samples.any():
        raise InputError(f"{file.name} is silent in the part that is used. Use another file.")
    return samples
