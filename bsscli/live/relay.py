"""The loop of `bsscli live`: from a source, through a stream, to its sinks."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from bsscli.errors import OutputError
from bsscli.live.ends import Sink, Source
from bsscli.live.stream import Stream, usable

METER_SECONDS = 0.3
SAVE_SECONDS = 30


class Relay:
    """The stream's delay is taken off the start, so that each sample keeps its place."""

    def __init__(self, source: Source, channels: list[int], stream: Stream, mode: str) -> None:
        self._source, self._channels, self.stream = source, channels, stream
        self._compared = slice(None if mode == "debleed" else 1)  # the inputs of the outputs
        self._pending = np.zeros((0, len(channels)))  # input whose output is still to come
        self._early = stream.latency  # output that is still to be dropped
        self.sample_rate = source.format.sample_rate
        self.length = self.unusable = self.clipped = 0  # samples
        # (kept or removed, output): the power of late, and the energy so far
        self.powers, self.energies = np.zeros((2, 2, stream.outputs))

    def run(self, sinks: Sequence[Sink], realtime: bool | None) -> None:
        while len(block := self._source.read()):
            self.stream.realtime = self._source.is_live if realtime is None else realtime
            block = block[:, self._channels]
            self.unusable += int(np.sum(block != (samples := usable(block))))
            self._pass_on(samples, sinks)
        self._pass_on(np.zeros((self.stream.latency, len(self._channels))), sinks)

    def _pass_on(self, samples: np.ndarray, sinks: Sequence[Sink]) -> None:
        result = self.stream.process(samples)[self._early :]
        self._early = max(self._early - len(samples), 0)
        heard, self._pending = np.split(np.vstack([self._pending, samples]), [len(result)])
        if not (count := len(result)):
            return
        for sink in sinks:
            sink.write(result)
        self.length += count
        self.clipped += int(np.sum(abs(result) > 1))
        energies = np.square([result, heard[:, self._compared] - result]).sum(axis=1)
        self.energies += energies
        weight = min(count / self.sample_rate / METER_SECONDS, 1)
        self.powers += weight * (energies / count - self.powers)


@contextmanager
def remembering(stream: Stream, path: Path) -> Iterator[None]:
    """Starts from the file, and saves to it now and then, so that a crash loses little."""
    if path.exists():
        stream.load(path)
    stream.save(path)  # to fail now, if at all
    done = threading.Event()

    def keep_saving() -> None:
        while not done.wait(SAVE_SECONDS):
            with suppress(OutputError):  # the sound goes on; the last save reports it
                stream.save(path)

    saver = threading.Thread(target=keep_saving, name="bsscli saver", daemon=True)
    saver.start()
    try:
        yield
    finally:
        done.set()
        saver.join()
        stream.save(path)
