"""Band-limited interpolation between a signal's samples."""

from functools import cache

import numpy as np

from bsscli.kernels.jit import kernel
from bsscli.kernels.lanes import at, local

LANES = 8  # on any processor: the runs below are short
TAPS = 64
PHASES = 256  # fractions of a sample that have their own taps; those between are blended
KAISER_BETA = 9.0  # with these taps, errors stay 80 dB down up to 90% of the Nyquist frequency


def interpolate(signal: np.ndarray, first: float, step: float, count: int) -> np.ndarray:
    """The signal at the positions `first + step * n`, by a Kaiser-windowed sinc.

    Each position needs TAPS / 2 samples on either side. Nothing is filtered out, so `step`
    should be close to 1.
    """
    if first < TAPS // 2 or first + step * (count - 1) >= len(signal) - TAPS // 2:
        raise ValueError("The positions lie too near the signal's ends.")
    samples = np.ascontiguousarray(signal, np.float32)
    result = np.empty(count, np.float32)
    places = np.arange(2 * LANES, dtype=np.float32)
    _interpolate(samples, _sinc_table(), float(first), float(step), places, result)
    return result


@cache
def _sinc_table() -> np.ndarray:
    """(phase, tap), for the fractions 0 to 1 inclusive."""
    distance = np.arange(1 - TAPS // 2, 1 + TAPS // 2) - np.linspace(0, 1, PHASES + 1)[:, None]
    window = np.i0(KAISER_BETA * np.sqrt(1 - (2 * distance / TAPS) ** 2)) / np.i0(KAISER_BETA)
    return (np.sinc(distance) * window).astype(np.float32)


@kernel
def _interpolate(
    samples: np.ndarray,
    table: np.ndarray,
    first: float,
    step: float,
    places: np.ndarray,
    result: np.ndarray,
) -> None:
    """A run of neighbours lies at nearly one fraction, so two rows of taps serve all its lanes."""
    count, drift = len(result), (step - 1) * PHASES
    run = int(min(2 * LANES, 1 + 1 / (abs(drift) + 1e-9)))  # over it, they drift by under one row
    below, above = local(np.float32, 2), local(np.float32, 2)
    for n in range(0, count, run):
        position = (first + step * n) * PHASES
        middle = int(position + drift * (run - 1) / 2)
        start, phase = middle // PHASES + 1 - TAPS // 2, middle % PHASES
        for half in range(2):
            below[half] = above[half] = 0
        for tap in range(TAPS):
            for half in range(2):
                sample = at(samples, start + tap + half * LANES)[()]
                below[half] += table[np.uint64(phase), tap] * sample
                above[half] += table[np.uint64(phase + 1), tap] * sample
        for half in range(2):
            blend = position - middle + drift * at(places, half * LANES)[()]
            at(result, n + half * LANES)[()] = below[half] + blend * (above[half] - below[half])
