"""What signals must have in common before they can be compared."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bsscli.errors import InputError, option
from bsscli.evaluation.scores import Metric
from bsscli.evaluation.signals import UNKNOWN_RATE, Signal

# The projection's memory grows with the square of the references' channels: 2 GB at this limit.
MAX_REFERENCE_CHANNELS = 32
MAX_ESTIMATES = 64
# A reverb tail is shorter than both of these; a larger difference means the wrong file.
MAX_TRIMMED_SHARE = 0.25
MAX_TRIMMED_SECONDS = 5
# With fewer samples for each filter tap, the filters explain much of anything by chance.
MIN_SAMPLES_PER_TAP = 4
TWIN_CORRELATION = 1 - 1e-6


def _check_counts(estimates: int, references: Sequence[Signal]) -> None:
    if not references:
        raise InputError("There is no reference to score against. Give at least one.")
    if estimates < len(references):
        raise InputError(
            f"There are {len(references)} references but only {estimates} "
            f"estimate{'' if estimates == 1 else 's'}. Give an estimate for every reference."
        )
    if estimates > MAX_ESTIMATES:
        raise InputError(
            f"There are {estimates} estimates, and the limit is {MAX_ESTIMATES}. "
            "Score the stems of one recording at a time."
        )
    channels = sum(len(reference.channels) for reference in references)
    if channels > MAX_REFERENCE_CHANNELS:
        raise InputError(
            f"The references have {channels} channels in all, and the limit is "
            f"{MAX_REFERENCE_CHANNELS}. Score fewer sources or microphones."
        )


def _check_alike(signals: Sequence[Signal]) -> None:
    first = signals[0]
    for signal in signals[1:]:
        if signal.recording.sample_rate != first.recording.sample_rate:
            raise InputError(
                f"{first.name} is at {first.recording.sample_rate} Hz but {signal.name} at "
                f"{signal.recording.sample_rate} Hz. Resample one of them."
            )
        if len(signal.channels) != len(first.channels):
            raise InputError(
                f"The images metric compares every channel, but {first.name} has "
                f"{len(first.channels)} and {signal.name} has {len(signal.channels)}. "
                f"Separate with {option('images', True)}, or use the sources metric."
            )


def make_comparable(
    signals: Sequence[Signal], references: int, estimates: int
) -> tuple[list[Signal], list[str]]:
    """The signals, of which the references come first, at one length; a notice if any was cut."""
    _check_counts(estimates, signals[:references])
    _check_alike(signals)
    shortest = min(signals, key=lambda signal: signal.length)
    longest = max(signals, key=lambda signal: signal.length)
    if shortest.length == 0:
        raise InputError(f"{shortest.name} holds no samples, so there is nothing to score.")
    excess = longest.length - shortest.length
    rate = longest.recording.sample_rate
    lengths = (
        f"{longest.name} has {longest.describe(longest.length)} but "
        f"{shortest.name} has {shortest.describe(shortest.length)}"
    )
    too_long = rate != UNKNOWN_RATE and excess > MAX_TRIMMED_SECONDS * rate
    if too_long or excess > MAX_TRIMMED_SHARE * longest.length:
        raise InputError(f"The lengths differ too much: {lengths}. Cut them to the same passage.")
    notices = [f"{lengths}: all were trimmed to the shorter length."] if excess else []
    return [replace(signal, length=shortest.length) for signal in signals], notices


def shortness_notices(references: Sequence[Signal], metric: Metric) -> list[str]:
    first = references[0]
    needed = MIN_SAMPLES_PER_TAP * metric.taps * len(first.channels) * len(references)
    if first.length >= needed:
        return []
    return [
        f"With only {first.describe(first.length)} the scores are too high: "
        f"the {metric.name} metric needs at least {first.describe(needed)} here."
    ]


def check_distinct(references: Sequence[Signal], products: np.ndarray) -> None:
    """Refuse references that differ only in gain, given their inner `products`."""
    norms = np.sqrt(products.diagonal())
    twins = np.triu(np.abs(products) > TWIN_CORRELATION * np.outer(norms, norms), k=1)
    if twins.any():
        first, second = (references[index].name for index in np.argwhere(twins)[0])
        raise InputError(
            f"{first} and {second} are the same signal, so no score can tell them apart. "
            "Give each source's reference once."
        )
