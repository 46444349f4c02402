"""The source models' passes over every frame and bin."""

import math

import numpy as np

from bsscli.kernels.jit import kernel
from bsscli.kernels.lanes import LANES, at, exp2, log2, summed, where
from bsscli.kernels.threads import parallel_map, pieces


def gaussian_cost(power: np.ndarray, variance: np.ndarray) -> float:
    """`mean(P / E + log E)`, for contiguous float32 (frame, bin)."""
    frames, bins = power.shape
    sums = np.empty(frames)
    parallel_map(lambda p: _cost_sums(power[p], variance[p], sums[p]), pieces(frames, bins // 2))
    return float(sums.sum()) / power.size


@kernel
def _cost_sums(power: np.ndarray, variance: np.ndarray, sums: np.ndarray) -> None:
    frames, bins = power.shape
    for t in range(frames):
        frame = 0.0
        for first in range(0, bins, LANES):
            e = at(variance, first)[t]
            frame += where(e > 0, at(power, first)[t] / e + math.log(2) * log2(e), 0)
        sums[t] = summed(frame)


def raised(values: np.ndarray, exponent: float) -> np.ndarray:
    """`values ** exponent` in float32, for positive values. NumPy takes several times as long."""
    result = np.empty(values.shape, np.float32)
    _raise(values.ravel(), float(exponent), result.ravel())
    return result


@kernel
def _raise(values: np.ndarray, exponent: float, result: np.ndarray) -> None:
    for first in range(0, len(values), LANES):
        at(result, first)[()] = exp2(exponent * log2(at(values, first)[()]))
