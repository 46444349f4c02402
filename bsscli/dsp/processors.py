"""The seam between fitting and rendering: whatever is fitted is applied as a `Processor`.

A recording seen through a processor is a recording again, so processors chain:

    stems = Processed(Processed(mixture, first), second)
    stems.read(start, stop)
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from bsscli.dsp.views import View, block_length
from bsscli.recording import Recording


class Processor(Protocol):
    """Turns a block of a recording into as many samples. How it is cut up must not matter."""

    @property
    def outputs(self) -> int:
        """The channels of the result."""

    @property
    def hop(self) -> int:
        """Blocks start on multiples of this, so that their frames fall in the same places."""

    @property
    def context(self) -> int:
        """The result is right except this near a place where the block was cut."""

    def process(self, block: np.ndarray, start: int) -> np.ndarray:
        """(sample, channel) to (sample, output). `start` is the block's place in the recording."""


class Place(NamedTuple):
    """A source, and the microphone at which it is to be heard."""

    source: int
    microphone: int


class Separator(Protocol):
    """A fitted separation, of whatever kind."""

    @property
    def sources(self) -> int: ...

    def heard_at(self, places: Sequence[Place]) -> Processor:
        """A processor from all microphones to one output for each place."""


def all_at(microphone: int, separator: Separator) -> list[Place]:
    return [Place(source, microphone) for source in range(separator.sources)]


class Processed(View):
    """A recording as a processor leaves it. Samples are made when they are read."""

    def __init__(self, recording: Recording, processor: Processor) -> None:
        super().__init__(recording)
        self.processor = processor
        self.channels = processor.outputs
        self.context += processor.context

    def read(self, start: int, stop: int) -> np.ndarray:
        # The work is done in float32, so twice the usual block fits.
        widest = max(self.channels, self.recording.channels)
        step = max(2 * block_length(widest), 2 * self.context)
        samples = np.empty((stop - start, self.channels), order="F")
        for first in range(start, stop, step):
            samples[first - start :][:step] = self._process(first, min(first + step, stop))
        return samples

    def _process(self, start: int, stop: int) -> np.ndarray:
        hop, context = self.processor.hop, self.processor.context
        first, last = max(start - context, 0) // hop * hop, min(stop + context, self.length)
        processed = self.processor.process(self.recording.read(first, last), first)
        return processed[start - first : stop - first]
