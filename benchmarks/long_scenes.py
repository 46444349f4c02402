"""Synthetic recordings of any length, written a second at a time."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile
import soxr
from scenes import SPEED_OF_SOUND, babble, room_response
from scipy.signal import oaconvolve

POOL_SECONDS = 20  # of each talker's own sound, which is read from random places
PROBE_SECONDS, PROBE_SPACING = 12, 150
TURN_SECONDS = 2
LATE = 0.63  # of the length: when the last talker first speaks
NUDGE_SECONDS = (150, 330)  # from one nudge of the array to the next
T60, SPACING = 0.2, 0.08
BLEED = 0.25  # the amplitude of a talker on another's microphone
PPM, WANDER_PPM = (0, 180, -120, 60), 10


@dataclass(frozen=True)
class LongScene:
    """`kind` is one of:

    - still: all talk at once, but for the last, who speaks for one probe only;
    - moving: talkers in turns, and the array is nudged every few minutes;
    - turns: talkers in turns, and the last joins late;
    - podcast: talkers in turns, each with a microphone and a file of their own;
    - recorders: the same, on recorders that drift.
    """

    kind: str
    seconds: int
    rate: int
    channels: int
    sources: int

    @property
    def has_close_microphones(self) -> bool:
        return self.kind in ("podcast", "recorders")

    @property
    def joining(self) -> int:
        return int(LATE * (self.seconds - PROBE_SECONDS))

    @property
    def probes(self) -> list[int]:
        """The seconds at which they start. The last leaves room for a slow clock."""
        last = self.seconds - PROBE_SECONDS - 2
        return sorted({*range(0, last, PROBE_SPACING), self.joining, last})

    def write(self, folder: Path) -> list[Path]:
        """The files to work on. Beside them, `truth_N.wav` has talker N alone."""
        rng = np.random.default_rng(0)
        is_apart, drifts = self.has_close_microphones, self.kind == "recorders"
        paths = [folder / f"track_{n}.wav" for n in range(self.channels if is_apart else 1)]
        with ExitStack() as stack:

            def create(path: Path, channels: int) -> soundfile.SoundFile:
                file = soundfile.SoundFile(path, "w", self.rate, channels, "PCM_16", format="RF64")
                return stack.enter_context(file)

            tracks = [create(path, 1 if is_apart else self.channels) for path in paths]
            truths = [create(folder / f"truth_{n}.wav", 1) for n in range(self.sources)]
            clocks = [_Clock(self.rate, drifts * PPM[n % len(PPM)]) for n in range(len(paths))]
            for second, images in enumerate(self._images(rng)):
                mixture = images.sum(axis=0) + 1e-4 * rng.standard_normal(images.shape[1:], "f4")
                for n, truth in enumerate(truths):
                    if is_apart:
                        pair = clocks[n].record(
                            np.stack([mixture[:, n], images[n, :, n]], 1), second
                        )
                        tracks[n].write(pair[:, 0])
                    truth.write(pair[:, 1] if is_apart else images[n, :, 0])
                if not is_apart:
                    tracks[0].write(mixture)
        return paths

    def _images(self, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """(source, sample, microphone) for each second. One fades into the next."""
        dry = [babble(rng, POOL_SECONDS * self.rate, self.rate) for _ in range(self.sources)]
        fade_in = np.sin(np.linspace(0, np.pi / 2, self.rate // 10, dtype="f4"))[:, None]
        size, tail, next_nudge = self.rate + len(fade_in), 0, 0
        for second in range(self.seconds):
            if second == next_nudge:
                pool = self._heard(dry, rng)
                next_nudge += rng.integers(*NUDGE_SECONDS) if self.kind == "moving" else np.inf
            if second % TURN_SECONDS == 0:
                turn = rng.random(self.sources) < 1 / (2 * self.sources)  # those who interrupt
                turn[rng.integers(self.sources)] = True
            starts = rng.integers(pool.shape[1] - size, size=self.sources)
            talk = np.stack([pool[n, start : start + size] for n, start in enumerate(starts)])
            talk[~self._speaking(second, turn)] = 0
            talk[:, : len(fade_in)] = talk[:, : len(fade_in)] * fade_in + tail
            tail = talk[:, self.rate :] * fade_in[::-1]
            yield talk[:, : self.rate]

    def _speaking(self, second: int, turn: np.ndarray) -> np.ndarray:
        if self.kind == "still":
            is_briefly = 0 <= second - self.joining < PROBE_SECONDS // 2
            return np.array([True] * (self.sources - 1) + [is_briefly])
        has_joined = self.kind != "turns" or second >= self.joining
        return turn & np.array([True] * (self.sources - 1) + [has_joined])

    def _heard(self, dry: list[np.ndarray], rng: np.random.Generator) -> np.ndarray:
        """Every talker's pool on every microphone, with the array turned a little at random."""
        angles = np.linspace(-0.9, 0.8, self.sources) + rng.uniform(-0.2, 0.2)
        pool = np.empty((self.sources, len(dry[0]), self.channels), "f4")
        for n, m in np.ndindex(self.sources, self.channels):
            if self.has_close_microphones:
                gain, metres = (1, 0) if n == m else (BLEED, 0.6 + 0.2 * abs(n - m))
            else:
                gain, metres = 1, m * SPACING * np.sin(angles[n])
            response = gain * room_response(rng, self.rate, metres / SPEED_OF_SOUND, T60)
            pool[n, :, m] = 0.02 * oaconvolve(dry[n] / dry[n].std(), response)[: pool.shape[1]]
        return pool


class _Clock:
    """A recorder that runs `ppm` fast, and wanders about that as it warms and cools."""

    def __init__(self, rate: int, ppm: float) -> None:
        self._rate, self._ppm = rate, ppm
        self._stream = soxr.ResampleStream(2 * rate, rate, 2, vr=True)  # 2 is its largest ratio

    def record(self, samples: np.ndarray, second: int) -> np.ndarray:
        if not self._ppm:
            return samples
        ppm = self._ppm + WANDER_PPM * np.sin(2 * np.pi * second / 1800 + self._ppm)
        self._stream.set_io_ratio(self._rate, self._rate * (1 + 1e-6 * ppm))
        return self._stream.resample_chunk(samples)
