"""`bsscli.Stream`: blocks in, blocks out."""

import weakref
from collections import deque
from functools import partial
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bsscli.errors import InputError, python_wording
from bsscli.kernels.threads import limit_threads
from bsscli.live import memory
from bsscli.live.convolver import Convolver, partitioned
from bsscli.live.learner import Learner, Worker
from bsscli.live.path_tracking import PathTracker
from bsscli.live.post_filter import BandSpill, PostFilter
from bsscli.live.rehearsal import rehearse
from bsscli.live.setup import Setup

LONGEST_FILTER = 0.8  # seconds after lag 0
SPARE_SECONDS = 2  # of input, that stay while the learner's thread wakes to copy its part
LARGEST = 2.0**32  # a sample beyond this, like one that is not a number, counts as silence


class _Lesson(NamedTuple):
    filters: np.ndarray
    spill: BandSpill | None


class Stream:
    """Cleans or separates sound as it arrives.

    Args:
        channels: Of the input, from 2 to 16.
        sample_rate: In Hz, from 8000 to 192000.
        mode: "debleed" for a microphone each: output n is channel n without the others' sound. Or
            "separate" for an array: each output is a source as channel 0 hears it.
        sources: For "separate": how many, up to the channels, which is the default.
        latency: In seconds, from 0.005 to 0.5; by default 0.020.
        realtime: Learn on a thread, so that `process` never waits. Otherwise the same samples give
            the same output, however they are cut into blocks.
        strength: For "debleed": of the post-filter, from 0 (linear filters alone) to 4.

    Attributes:
        latency: In samples: how late the output is.
        outputs: The channels of the output.
        has_learnt: False for as long as it only passes the sound through.

    Raises:
        OptionError: An argument is wrong.

    Example:
        >>> import numpy as np, bsscli
        >>> stream = bsscli.Stream(2, 16000)
        >>> stream.process(np.zeros((100, 2))).shape, stream.latency
        ((100, 2), 320)
    """

    def __init__(
        self,
        channels: int,
        sample_rate: float,
        mode: str = "debleed",
        sources: int | None = None,
        latency: float | None = None,
        *,
        realtime: bool = False,
        strength: float = 1.0,
    ) -> None:
        with python_wording():
            self._setup = setup = Setup.checked(
                channels, sample_rate, mode, sources, latency, strength
            )
        self.latency, self.outputs = setup.latency, setup.outputs
        rate, hop = setup.sample_rate, setup.hop
        rehearse(_new_learner, setup)
        self._learner = _new_learner(setup)
        taps = setup.ahead + round(LONGEST_FILTER * rate)
        self._convolver = Convolver(setup.channels, setup.outputs, hop, taps, rate)
        self._post_filter = PostFilter(setup) if setup.debleeds else None
        kept = max(self._learner.span, setup.latency) + SPARE_SECONDS * rate
        self._recent = np.zeros((kept // hop * hop, setup.channels))  # a ring
        self._clock = self._taught = 0  # samples taken in; and shown to the learner
        self._ready = np.zeros((hop, setup.outputs))  # the output for the hop that is filling
        self._lessons: deque[_Lesson] = deque(maxlen=1)  # the newest, from the learner's thread
        self._state = self._learner.state()
        self.realtime, self.has_learnt = bool(realtime), False
        self._worker, self._lead = Worker(), 0.0
        self._finalizer = weakref.finalize(self, self._worker.close)

    def process(self, block: ArrayLike) -> NDArray[np.float64]:
        """Takes (samples, channels) of any length and scale, and gives (samples, outputs)."""
        samples, hop = self._checked(block), self._setup.hop
        result, done = np.empty((len(samples), self.outputs)), 0
        while done < len(samples):
            filled, at = self._clock % hop, self._clock % len(self._recent)
            count = min(hop - filled, len(samples) - done)
            self._recent[at : at + count] = samples[done : done + count]
            result[done : done + count] = self._ready[filled : filled + count]
            self._clock, done = self._clock + count, done + count
            if filled + count == hop:
                self._ready = self._filter_hop()
                self._teach()
        return result

    @property
    def better_latency(self) -> float | None:
        """In seconds, if a track comes too late for this one, as a radio microphone's can."""
        return self._setup.latency_for(self._lead)

    def save(self, path: str | PathLike[str]) -> None:
        """Writes what it has learnt, and none of the sound. Any thread may call it."""
        memory.save(Path(path), self._setup, self._state)

    def load(self, path: str | PathLike[str]) -> None:
        """Starts from what `save` wrote. Call it before the first block.

        Raises:
            InputError: The file is damaged, or is for other channels, another rate or mode.
        """
        if self._clock:
            raise InputError("load must come before the first block. Make a new Stream.")
        if self._learner.restore(memory.load(Path(path), self._setup, self._state)):
            self._prepare()

    def close(self) -> None:
        """Ends the learner's thread. So does dropping the stream."""
        self._finalizer()

    def __enter__(self) -> "Stream":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _checked(self, block: ArrayLike) -> np.ndarray:
        samples, channels = np.asarray(block), self._setup.channels
        if samples.dtype.kind not in "fiu" or samples.ndim != 2 or samples.shape[1] != channels:
            raise InputError(
                f"block must hold real numbers in shape (samples, {channels}), not "
                f"{samples.dtype.name} in {samples.shape}."
            )
        return usable(samples)

    def _until(self, clock: int, count: int) -> np.ndarray:
        """A copy of so many samples of the input."""
        part = self._recent[(clock - count) % len(self._recent) :][:count]
        return np.concatenate([part, self._recent[: count - len(part)]])

    def _filter_hop(self) -> np.ndarray:
        setup, hop, clock = self._setup, self._setup.hop, self._clock
        if self._lessons and not self._convolver.is_fading:
            lesson = self._lessons.pop()
            self._convolver.fade_to(lesson.filters)
            if self._post_filter:
                self._post_filter.spill = lesson.spill
        removed = self._convolver.process(self._until(clock, hop).T)
        plain = self._until(clock - setup.latency + hop, hop)
        if not self._post_filter:
            return plain[:, :1] / setup.outputs - removed.T
        removed = self._post_filter.process(self._until(clock - setup.ahead, hop).T, removed)
        return np.asarray(plain - removed.T * plain.any(axis=0))  # a muted track stays silent

    def _teach(self) -> None:
        new, span = self._clock - self._taught, self._learner.span
        if new >= self._learner.step and self._worker.is_idle:
            self._taught = self._clock
            task = partial(self._learn, self._clock, min(new, span))
            self._worker.start(task, in_background=self.realtime)

    def _learn(self, clock: int, new: int) -> None:
        with limit_threads(1):
            if self._learner.learn(self._until(clock, self._learner.span), new):
                self._prepare()

    def _prepare(self) -> None:
        filters = partitioned(self._learner.taps(self._setup.ahead), self._setup.hop)
        spill, self._state = self._learner.spill(), self._learner.state()
        in_bands = self._post_filter.in_bands(spill) if self._post_filter and spill else None
        self._lessons.append(_Lesson(filters, in_bands))
        self.has_learnt, self._lead = True, self._learner.lead()


def usable(samples: np.ndarray) -> np.ndarray:
    return np.where(abs(samples.astype(float)) <= LARGEST, samples, 0)


def _new_learner(setup: Setup) -> Learner:
    if setup.debleeds:
        return PathTracker(setup.channels, setup.sample_rate)
    from bsscli.live.array_learner import ArrayLearner  # the whole pipeline is slow to import

    return ArrayLearner(setup.channels, setup.outputs, setup.sample_rate)
