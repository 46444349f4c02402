"""Band-limited interpolation between a signal's samples."""

from functools import cache

import numpy as np

from bsscli.kernels.jit import kernel
from bsscli.kernels.lanes import LANES, at, summed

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
    _interpolate(samples, _sinc_table(), float(first), float(step), result)
    return result


@cache
def _sinc_table() -> np.ndarray:
    """(phase, tap), for the fractions 0 to 1 inclusive."""
    distance = np.arange(1 - TAPS // 2, 1 + TAPS // 2) - np.linspace(0, 1, PHASES + 1)[:, None]
    window = np.i0(KAISER_BETA * np.sqrt(1 - (2 * distance / TAPS) ** 2)) / np.i0(KAISER_BETA)
    return (np.sinc(distance) * window).astype(np.float32)


@kernel
def _interpolate(
    samples: np.ndarray, table: np.ndarray, first: float, step: float, result: np.ndarray
) -> None:
    """Near a step of 1, neighbours lie at nearly the same fraction, and share two rows of taps."""
    count, n = len(result), 0
    while n < count:
        position = (first + step * n) * PHASES
        whole, phase = int(position) // PHASES, int(position) % PHASES
        blend, start = np.float32(position - int(position)), whole + 1 - TAPS // 2
        total = 0.0
        for tap in range(0, TAPS, LANES):
            below, above = at(table, tap)[phase], at(table, tap)[phase + 1]
            total += at(samples, start + tap)[()] * (below + blend * (above - below))
        result[n] = summed(total)
        n += 1
