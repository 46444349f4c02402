"""Curves in time: gains, and how such a curve is found from noisy readings of it."""

from dataclasses import dataclass

import numpy as np

from bsscli.dsp.views import View
from bsscli.recording import Recording

REWEIGHTINGS = 8


@dataclass(frozen=True)
class GainCurves:
    knots: np.ndarray  # the samples of the recording at which they are known; beyond, they hold
    log: np.ndarray  # (channel, knot)

    def over(self, span: range) -> np.ndarray:
        """(sample, channel)"""
        samples = np.arange(span.start, span.stop)
        return np.exp([np.interp(samples, self.knots, own) for own in self.log], dtype=np.float32).T


class Amplified(View):
    """Each channel times its one of some gain curves, to the power `exponent`."""

    def __init__(self, recording: Recording, gains: GainCurves, exponent: int) -> None:
        super().__init__(recording)
        self._gains = GainCurves(gains.knots, exponent * gains.log)

    def read(self, start: int, stop: int) -> np.ndarray:
        return self.recording.read(start, stop) * self._gains.over(range(start, stop))


def smooth_curve(pulls: np.ndarray, precisions: np.ndarray, stiffness: np.ndarray) -> np.ndarray:
    """The `c` that minimises `Σ precision c² - 2 pull c + Σ stiffness (c[t + 1] - c[t])²`.

    A reading `r` pulls with `precision * r`. There is a stiffness for each step between two.
    """
    from scipy.linalg import solveh_banded

    matrix = np.array([precisions, np.append(-stiffness, 0)], float)
    matrix[0, 1:] += stiffness
    matrix[0, :-1] += stiffness
    return np.asarray(solveh_banded(matrix, pulls, lower=True, check_finite=False))


def spline(pulls: np.ndarray, precisions: np.ndarray, stiffness: float) -> np.ndarray:
    """The same with the squared second difference as the penalty: Whittaker's smoother."""
    from scipy.linalg import solveh_banded

    inner = np.full(len(pulls) - 2, stiffness)
    rows = [np.convolve(inner, taps) for taps in ([1, 4, 1], [-2, -2, 0], [1, 0, 0])]
    return np.asarray(solveh_banded([rows[0] + precisions, *rows[1:]], pulls, lower=True))


def stepped_curve(pulls: np.ndarray, precisions: np.ndarray, cost: float) -> np.ndarray:
    """The same with `2 cost |c[t + 1] - c[t]|` as the penalty: total variation denoising.

    It stays level until the readings prove a change, and then follows even a sudden one.
    """
    steps = np.full(len(pulls) - 1, 1e-2)
    for _ in range(REWEIGHTINGS):
        curve = smooth_curve(pulls, precisions, cost / (abs(steps) + 1e-5))
        steps = np.diff(curve)
    return curve


def presence(evidence: np.ndarray, switch: float) -> np.ndarray:
    """Each frame's chance of a state that lasts, from its log odds alone: forward-backward."""
    odds = np.exp(evidence.clip(-30, 30)).tolist()

    def foreseen(each: list[float]) -> list[float]:
        priors = [1.0]
        for own in each[:-1]:
            known = priors[-1] * own
            priors.append((known * (1 - switch) + switch) / (known * switch + 1 - switch))
        return priors

    total = np.array(odds) * foreseen(odds) * foreseen(odds[::-1])[::-1]
    return np.asarray(total / (1 + total))
