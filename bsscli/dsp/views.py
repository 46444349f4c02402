"""Recordings seen through a change that is made as they are read."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from bsscli.kernels.threads import parallel_map, parallel_stream
from bsscli.recording import ArrayRecording, Recording, read_padded

BLOCK_VALUES = 2**20  # samples x channels that a pass holds at a time
KEPT_VALUES = 6 * 2**20  # samples x channels that may stay in memory between passes


def block_length(channels: int, multiple_of: int = 1) -> int:
    return max(1, BLOCK_VALUES // channels // multiple_of) * multiple_of


def blocks_of(recording: Recording) -> Iterator[np.ndarray]:
    """The whole length, in blocks long enough that their context is a small part of the work."""
    context = recording.context if isinstance(recording, View) else 0
    step, end = max(2 * block_length(recording.channels), 2 * context), recording.length
    return parallel_stream(
        lambda start: recording.read(start, min(start + step, end)),
        range(0, end, step),
        blocks_at_once(step + 2 * context, recording.channels),
    )


def blocks_at_once(length: int, channels: int) -> int:
    """Two hide each other's serial steps, but large ones take too much memory for that."""
    return 2 if length * channels <= 3 * BLOCK_VALUES else 1


def gathered(recording: Recording) -> np.ndarray:
    """All its samples in one array, made block by block so that they are not held twice."""
    samples, position = np.empty((recording.length, recording.channels)), 0
    for block in blocks_of(recording):
        samples[position : position + len(block)] = block
        position += len(block)
    return samples


def kept_if_short(recording: Recording) -> Recording:
    """The same samples, made once and kept if they are few."""
    if recording.length * recording.channels > KEPT_VALUES:
        return recording
    samples = np.asfortranarray(recording.read(0, recording.length))  # channel after channel
    return ArrayRecording(samples, recording.sample_rate)


class View:
    """The base of a `Recording` that is made from another. Subclasses add `read`."""

    def __init__(self, recording: Recording) -> None:
        self.recording = recording
        self.sample_rate = recording.sample_rate
        self.channels = recording.channels
        self.length = recording.length
        # The samples that a read also works through on each side, which makes short reads costly.
        self.context: int = recording.context if isinstance(recording, View) else 0

    def read_in_steps(
        self, read: Callable[[int, int], np.ndarray], start: int, stop: int, ratio: float = 1
    ) -> np.ndarray:
        """A long read as bounded ones. `ratio` samples are worked through for each that is made."""
        # The work is done in float32, so twice the usual block fits.
        widest = max(self.channels, self.recording.channels)
        step = max(int(2 * block_length(widest) / ratio), 2 * self.context, 1)
        if 0 < stop - start <= step:
            return np.asarray(read(start, stop), float, order="F")
        samples = np.empty((stop - start, self.channels), order="F")
        for first in range(start, stop, step):
            samples[first - start :][:step] = read(first, min(first + step, stop))
        return samples


class Picked(View):
    """Some of the channels, in the order given."""

    def __init__(self, recording: Recording, channels: Sequence[int]) -> None:
        super().__init__(recording)
        self.channels = len(channels)
        self._picks = list(channels)

    def read(self, start: int, stop: int) -> np.ndarray:
        if self._picks == list(range(self.recording.channels)):
            return self.recording.read(start, stop)
        # In steps, since the channels that are not picked may be many.
        return self.read_in_steps(lambda *s: self.recording.read(*s)[:, self._picks], start, stop)


class SideBySide(View):
    """The channels of several recordings that have one rate and length."""

    def __init__(self, parts: Sequence[Recording]) -> None:
        super().__init__(parts[0])
        self.channels = sum(part.channels for part in parts)
        self._parts = parts

    def read(self, start: int, stop: int) -> np.ndarray:
        blocks = parallel_map(lambda part: part.read(start, stop).T, self._parts)
        return (np.vstack(blocks) if blocks[1:] else blocks[0]).T


class Delayed(View):
    """Each channel later by its own number of samples, or earlier if that is negative."""

    def __init__(self, recording: Recording, delays: Sequence[int], length: int) -> None:
        super().__init__(recording)
        self.length, self._delays = length, list(delays)

    def read(self, start: int, stop: int) -> np.ndarray:
        least, most = min(self._delays), max(self._delays)
        wider = read_padded(self.recording, start - most, stop - least)
        if least == most:
            return wider
        channels = zip(wider.T, self._delays, strict=True)
        return np.array([signal[most - delay :][: stop - start] for signal, delay in channels]).T


class Subtracted(View):
    """A recording less another, which has a channel for each of `channels`."""

    def __init__(self, recording: Recording, other: Recording, channels: Sequence[int]) -> None:
        super().__init__(recording)
        self._other, self._columns = other, channels

    def read(self, start: int, stop: int) -> np.ndarray:
        samples = np.array(self.recording.read(start, stop), order="F")
        for column, other in zip(self._columns, self._other.read(start, stop).T, strict=True):
            samples[:, column] -= other
        return samples


class Remembered(View):
    """For one thread: a read that lies within the one before is not made again."""

    _span, _samples = range(0), np.empty((0, 0))

    def read(self, start: int, stop: int) -> np.ndarray:
        if not self._span.start <= start < stop <= self._span.stop:
            self._span, self._samples = range(start, stop), self.recording.read(start, stop)
        return self._samples[start - self._span.start : stop - self._span.start]


def decimated(samples: np.ndarray, factor: int) -> np.ndarray:
    """Each `factor` samples averaged into one: crude, but it delays every channel alike."""
    if factor == 1:
        return samples
    whole = samples[: len(samples) // factor * factor]
    total = whole[::factor] + whole[1::factor]
    for phase in range(2, factor):
        total += whole[phase::factor]
    return np.divide(total, factor, out=total)


def finite_decimated(samples: np.ndarray, factor: int) -> np.ndarray:
    """The same with 0 for NaN and infinity, which it is for the scan to refuse."""
    with np.errstate(over="ignore", invalid="ignore"):
        means = decimated(samples, factor)
    return means if np.isfinite(means).all() else np.nan_to_num(means, posinf=0, neginf=0)
