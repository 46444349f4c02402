"""A reference, an estimate or the mixture, read block by block from wherever it lies."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bsscli.errors import InputError
from bsscli.recording import Recording, read_padded

UNKNOWN_RATE = 0  # of arrays, which are scored without one
BLOCK_LENGTH = 2**17


@dataclass(frozen=True, eq=False)
class Signal:
    key: int | str  # what a row of scores calls it
    name: str  # what a message calls it
    recording: Recording
    channels: tuple[int, ...]  # those of the recording that belong to this signal
    length: int

    @classmethod
    def whole(cls, key: int | str, name: str, recording: Recording) -> "Signal":
        return cls(key, name, recording, tuple(range(recording.channels)), recording.length)

    def at_microphone(self, microphone: int) -> "Signal":
        """One channel of a source image. A mono signal is the same at every microphone."""
        if len(self.channels) == 1:
            return self
        if microphone >= len(self.channels):
            raise InputError(
                f"{self.name} has {len(self.channels)} channels, and the reference microphone "
                "lies beyond them. Choose one that it has."
            )
        return replace(self, channels=(self.channels[microphone],))

    def read(self, start: int, stop: int) -> np.ndarray:
        """(channel, sample), with silence wherever the range lies outside the signal."""
        samples = read_padded(self.recording, start, stop).T[list(self.channels)]
        samples[:, max(self.length - start, 0) :] = 0  # the signal may have been trimmed
        return samples

    def describe(self, samples: int) -> str:
        """A number of samples in words, with its duration where the rate is known."""
        rate = self.recording.sample_rate
        count = f"{samples} sample{'' if samples == 1 else 's'}"
        return count if rate == UNKNOWN_RATE else f"{count} ({samples / rate:.5g} s)"


class Peak(NamedTuple):
    level: float
    position: int


def find_peak(signal: Signal) -> Peak:
    """The largest magnitude in a signal. Refuses NaN and infinity, which outrank every number."""
    peak = Peak(0.0, 0)
    for start in range(0, signal.length, BLOCK_LENGTH):
        levels = np.abs(signal.read(start, min(start + BLOCK_LENGTH, signal.length)))
        row, offset = divmod(int(levels.argmax()), levels.shape[1])
        if not np.isfinite(levels[row, offset]):
            channel = f" in channel {row + 1} of {len(levels)}" if len(levels) > 1 else ""
            raise InputError(
                f"{signal.name} holds NaN or infinity{channel} after "
                f"{signal.describe(start + offset)}. Repair it, or make it again."
            )
        peak = max(peak, Peak(float(levels[row, offset]), start + offset))
    return peak


def read_normalised(
    signals: Sequence[Signal], peaks: dict[Signal, Peak], start: int, stop: int
) -> np.ndarray:
    """(channel of all signals, sample), each signal peaking at 1 so that no square overflows."""
    return np.concatenate([signal.read(start, stop) / peaks[signal].level for signal in signals])
