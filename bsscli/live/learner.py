"""What a stream asks of a learner, and the two ways to run one."""

import queue
import threading
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

State = dict[str, np.ndarray]


class Spill(NamedTuple):
    """How a source's power reaches a track: (track, source, age, bin), from 0 Hz to `top`."""

    whole: np.ndarray
    unsure: np.ndarray  # the part that the filters are expected to miss
    hop: float  # seconds from one age to the next
    top: float


class Learner(Protocol):
    span: int  # samples that it wants to see
    step: int  # and how many of them may be new

    def learn(self, samples: np.ndarray, new: int) -> bool:
        """From the last `span` of (sample, channel). Says whether its filters have changed."""

    def taps(self, ahead: int) -> np.ndarray:
        """(output, channel, tap): what to take from each output, `ahead` samples late."""

    def spill(self) -> Spill | None:
        """For the post-filter, if there is to be one."""

    def lead(self) -> float:
        """The seconds that its filters need to look ahead, where it can tell."""

    def state(self) -> State:
        """All that it has learnt, and none of the sound."""

    def restore(self, state: State) -> bool:
        """Says whether there are filters in it."""


class Worker:
    """Runs one task at a time, on a thread of its own or else at once."""

    def __init__(self) -> None:
        self._tasks: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self._idle, self._failures = threading.Event(), list[Exception]()
        self._idle.set()
        self._thread = threading.Thread(target=self._serve, name="bsscli learner", daemon=True)
        self._thread.start()

    @property
    def is_idle(self) -> bool:
        if self._failures:
            raise self._failures.pop()
        return self._idle.is_set()

    def start(self, task: Callable[[], None], *, in_background: bool) -> None:
        if in_background and self._thread.is_alive():
            self._idle.clear()
            self._tasks.put(task)
        else:
            task()

    def close(self) -> None:
        self._tasks.put(None)
        if self._thread.is_alive() and self._thread is not threading.current_thread():
            self._thread.join()

    def _serve(self) -> None:
        while task := self._tasks.get():
            try:
                task()
            except Exception as error:
                self._failures.append(error)
            del task  # it holds the stream, which could otherwise never be collected
            self._idle.set()
