"""Recordings seen through a change that is made as they are read."""

from collections.abc import Iterator, Sequence

import numpy as np

from bsscli.kernels.threads import parallel_stream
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
    return ArrayRecording(recording.read(0, recording.length), recording.sample_rate)


class View:
    """The base of a `Recording` that is made from another. Subclasses add `read`."""

    def __init__(self, recording: Recording) -> None:
        self.recording = recording
        self.sample_rate = recording.sample_rate
        self.channels = recording.channels
        self.length = recording.length
        # The samples that a read also works through on each side, which makes short reads costly.
        self.context: int = recording.context if isinstance(recording, View) else 0


class Picked(View):
    """Some of the channels, in the order given."""

    def __init__(self, recording: Recording, channels: Sequence[int]) -> None:
        super().__init__(recording)
        self.channels = len(channels)
        self._picks = list(channels)

    def read(self, start: int, stop: int) -> np.ndarray:
        if self._picks == list(range(self.recording.channels)):
            return self.recording.read(start, stop)
        # Piece by piece, since the channels that are not picked may be many.
        samples = np.empty((stop - start, self.channels), order="F")
        step = max(2 * block_length(self.recording.channels), 2 * self.context)
        for first in range(start, stop, step):
            piece = self.recording.read(first, min(first + step, stop))
            samples[first - start :][:step] = piece[:, self._picks]
        return samples


class Aligned(View):
    """Each channel brought forward by its offset, and all faded out where any has run out."""

    def __init__(self, recording: Recording, offsets: Sequence[int]) -> None:
        super().__init__(recording)
        self.offsets = list(offsets)  # samples late; one of them is 0
        self.span = range(-min(offsets), self.length - max(offsets))  # covered by every channel

    def read(self, start: int, stop: int) -> np.ndarray:
        if not any(self.offsets):
            return self.recording.read(start, stop)
        earliest, latest = min(self.offsets), max(self.offsets)
        wider = read_padded(self.recording, start + earliest, stop + latest)
        samples = np.empty((stop - start, self.channels))
        for channel, offset in enumerate(self.offsets):
            samples[:, channel] = wider[offset - earliest :, channel][: stop - start]
        samples *= self.coverage(start, stop)[:, None]
        return samples

    def coverage(self, start: int, stop: int) -> np.ndarray:
        """The gain that `read` applies: 1 inside the span, 0 outside, a 5 ms fade between."""
        if not any(self.offsets):
            return np.ones(stop - start)
        time = np.arange(start, stop)
        depth = np.minimum(time + 1 - self.span.start, self.span.stop - time)
        return np.clip(depth / (0.005 * self.sample_rate), 0, 1)


class Decimated(View):
    """Each `factor` samples averaged into one: crude, but it delays every channel alike."""

    def __init__(self, recording: Recording, factor: int) -> None:
        super().__init__(recording)
        self.factor = factor
        self.sample_rate //= factor
        self.length //= factor

    def read(self, start: int, stop: int) -> np.ndarray:
        if self.factor == 1:
            return self.recording.read(start, stop)
        samples = np.empty((stop - start, self.channels), order="F")
        step = block_length(self.channels * self.factor)
        for first in range(start, stop, step):
            piece = self.recording.read(first * self.factor, min(first + step, stop) * self.factor)
            total = sum(piece[phase :: self.factor] for phase in range(self.factor))
            samples[first - start :][:step] = total / self.factor
        return samples
