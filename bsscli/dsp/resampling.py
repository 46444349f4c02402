"""Recordings seen at another sample rate, or on another clock.

soxr converts between nominal rates. It can neither start between two samples nor follow a given
curve, so the small and changing difference between two clocks is left to an interpolator.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from bsscli.dsp.views import View
from bsscli.kernels.interpolation import TAPS, interpolate
from bsscli.recording import Recording, read_padded

SOXR_REACH = 256  # samples at the lower rate; soxr's filter has died away within them
INSTANT = 2**-8  # samples that a jump takes, so that a time map can always be inverted


@dataclass(frozen=True, eq=False)
class TimeMap:
    """Where the samples of one recording lie in another: straight lines between knots.

    Both arrays rise strictly, and the first and last lines go on for ever. Where one recording
    lacks samples that the other has, it advances by only an `INSTANT`.
    """

    here: np.ndarray  # (knot,)
    there: np.ndarray  # (knot,)

    @classmethod
    def straight(cls, offset: float = 0, step: float = 1) -> "TimeMap":
        """Sample n lies at `offset + step * n`."""
        return cls(np.array([0.0, 1.0]), np.array([offset, offset + step], float))

    def __call__(self, positions: ArrayLike) -> np.ndarray:
        line = self._line_of(positions)
        return self.there[line] + (positions - self.here[line]) * self.step_at(positions)

    def step_at(self, positions: ArrayLike) -> np.ndarray:
        """The samples that pass there for each sample here."""
        line = self._line_of(positions)
        return (self.there[line + 1] - self.there[line]) / (self.here[line + 1] - self.here[line])

    def inverse(self) -> "TimeMap":
        return TimeMap(self.there, self.here)

    def then(self, onward: "TimeMap") -> "TimeMap":
        """This map followed by another."""
        bends = np.union1d(self.here[1:-1], self.inverse()(onward.here[1:-1]))
        # Distant ends keep rounding errors out of the lines that go on for ever.
        ends = (math.floor(bends.min(initial=0)) - 2**20, math.ceil(bends.max(initial=0)) + 2**20)
        here = np.concatenate([ends[:1], bends, ends[1:]])
        there = onward(self(here))
        rises = np.diff(there, prepend=-np.inf) > 0
        return TimeMap(here[rises], there[rises])

    def _line_of(self, positions: ArrayLike) -> np.ndarray:
        return np.searchsorted(self.here[1:-1], np.asarray(positions), side="right")


class Converted(View):
    """A recording at another nominal sample rate, with no delay."""

    def __init__(self, recording: Recording, sample_rate: int, length: int = 0) -> None:
        """`length` defaults to as long as the recording lasts."""
        super().__init__(recording)
        self.sample_rate = sample_rate
        self.length = length or -(-recording.length * sample_rate // recording.sample_rate)
        self.context = self.context * sample_rate // recording.sample_rate

    def read(self, start: int, stop: int) -> np.ndarray:
        old_rate, new_rate = self.recording.sample_rate, self.sample_rate
        if old_rate == new_rate:
            return self.recording.read(start, stop)
        return self.read_in_steps(self._convert, start, stop, old_rate / new_rate)

    def _convert(self, start: int, stop: int) -> np.ndarray:
        import soxr  # a run that converts nothing need not load it

        # Once in each period, a sample of the old rate and one of the new fall together.
        old_rate, new_rate = self.recording.sample_rate, self.sample_rate
        periods_a_second = math.gcd(old_rate, new_rate)
        old_period, new_period = old_rate // periods_a_second, new_rate // periods_a_second
        margin = -(-SOXR_REACH // min(old_period, new_period))
        first, last = start // new_period - margin, -(-stop // new_period) + margin
        block = read_padded(self.recording, first * old_period, last * old_period)
        converted = soxr.resample(block, old_rate, new_rate)
        return converted[start - first * new_period : stop - first * new_period]


def downsampled(signal: np.ndarray, factor: int) -> np.ndarray:
    """One channel at a rate that is so many times lower. Its last samples are not dropped."""
    import soxr

    if factor == 1:
        return signal
    return np.asarray(soxr.resample(np.pad(signal, (0, -len(signal) % factor)), factor, 1))


class Retimed(View):
    """Sample n is the recording at `time_map(n)`, or silence where it has nothing there.

    The map's steps are close to 1, apart from its jumps. A shift by whole samples is exact.
    """

    def __init__(self, recording: Recording, time_map: TimeMap, length: int) -> None:
        super().__init__(recording)
        self.length = length
        self._time_map = time_map
        ends = time_map.inverse()([-0.5, recording.length - 0.5])
        self._sounding = range(math.ceil(ends[0]), math.ceil(ends[1]))
        lags = time_map.there - time_map.here
        self._shift = round(lags[0]) if np.all(lags == round(lags[0])) else None
        self._bends = np.unique(np.ceil(time_map.here[1:-1]).astype(int))

    def read(self, start: int, stop: int) -> np.ndarray:
        if self._shift is not None:
            return read_padded(self.recording, start + self._shift, stop + self._shift)
        samples = np.zeros((stop - start, self.channels), order="F")
        first, last = max(start, self._sounding.start), min(stop, self._sounding.stop)
        if first >= last:
            return samples
        # One read serves all the lines, for the recording may be costly to read in short pieces.
        lowest, highest = self._time_map([first, last - 1])
        origin = math.floor(lowest) - TAPS
        block = read_padded(self.recording, origin, math.ceil(highest) + TAPS)
        bends = self._bends[(first < self._bends) & (self._bends < last)]
        for begin, end in pairwise([first, *bends, last]):
            position, step = self._time_map(begin) - origin, self._time_map.step_at(begin)
            if 0.5 < step < 2:
                _copy_along(
                    block, float(position), float(step), samples[begin - start : end - start]
                )
        return samples


def _copy_along(block: np.ndarray, position: float, step: float, samples: np.ndarray) -> None:
    """Fill (sample, channel) with the block at evenly spaced positions."""
    count = len(samples)
    if abs(step - 1) < 1e-12 and abs(position - round(position)) < 1e-6:
        samples[:] = block[round(position) :][:count]
        return
    near = block[int(position) - TAPS // 2 : int(position + step * count) + TAPS // 2 + 1]
    for channel, signal in enumerate(near.T):
        samples[:, channel] = interpolate(signal, position % 1 + TAPS // 2, step, count)
