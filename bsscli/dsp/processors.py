"""The seam between estimating and rendering: whatever is fitted turns a recording into another.

Samples are made when they are read, so steps chain in bounded memory:

    stems = separator.separate(dereverberate(mixture), places)
    stems.read(start, stop)
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from bsscli.dsp.views import View
from bsscli.recording import Recording


class Place(NamedTuple):
    """A source, and the microphone at which it is to be heard."""

    source: int
    microphone: int


def all_at(microphone: int, sources: int) -> list[Place]:
    return [Place(source, microphone) for source in range(sources)]


class Separator(Protocol):
    """A fitted separation, of whatever kind."""

    def separate(self, mixture: Recording, places: Sequence[Place]) -> Recording:
        """From all microphones to one channel for each place."""


class Processed(View):
    """A recording as `process(block, start)` leaves it. How it is cut up must not matter.

    Blocks are (sample, channel), and `start` is a block's place in the recording. That is a
    multiple of `hop`, so that frames fall in the same places. The result has `outputs` channels,
    and must be right except within `context` samples of a cut.
    """

    def __init__(
        self,
        recording: Recording,
        process: Callable[[np.ndarray, int], np.ndarray],
        *,
        context: int,
        hop: int = 1,
        outputs: int | None = None,
    ) -> None:
        super().__init__(recording)
        self._process, self._hop, self._reach = process, hop, context
        self.channels = outputs or recording.channels
        self.context += context

    def read(self, start: int, stop: int) -> np.ndarray:
        return self.read_in_steps(self._read_step, start, stop)

    def _read_step(self, start: int, stop: int) -> np.ndarray:
        first = max(start - self._reach, 0) // self._hop * self._hop
        block = self.recording.read(first, min(stop + self._reach, self.length))
        return self._process(block, first)[start - first : stop - first]
