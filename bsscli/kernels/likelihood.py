"""The source models' passes over every frame and bin."""

import numpy as np

from bsscli.kernels.elementary import log
from bsscli.kernels.jit import kernel, summing_kernel


@summing_kernel
def gaussian_cost(power: np.ndarray, variance: np.ndarray) -> float:
    """`mean(P / E + log E)`, for float32 (frame, bin)."""
    frames, bins = power.shape
    total = 0.0
    for t in range(frames):
        frame = np.float32(0)
        for f in range(bins):
            frame += power[t, f] / variance[t, f] + log(variance[t, f])
        total += float(frame)
    return total / power.size


@kernel
def nmf_terms(power: np.ndarray, variance: np.ndarray, low_rank: np.ndarray) -> np.ndarray:
    """What the numerator and the denominator of an NMF step sum over: `P / (E R)` and `1 / R`."""
    frames, bins = power.shape
    terms = np.empty((2, frames, bins), low_rank.dtype)
    for t in range(frames):
        numerator, denominator = terms[0, t], terms[1, t]
        for f in range(bins):
            denominator[f] = np.float32(1) / low_rank[t, f]
            numerator[f] = power[t, f] / variance[t, f] * denominator[f]
    return terms
