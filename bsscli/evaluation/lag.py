"""Noticing an estimate that scores badly only because it is shifted in time."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from bsscli.evaluation.scores import Metric
from bsscli.evaluation.signals import Peak, Signal, read_normalised

EXCERPT = 2**15  # samples of an estimate, around its peak
REACH = 3 * 2**15  # the largest shift looked for, either way
# A shift is reported if it removes a fifth of what is unexplained without it, and more than
# rounding could: a steady tone matches itself at every period.
REMAINING_SHARE = 0.8
MIN_GAIN = 1e-4


class Match(NamedTuple):
    share: float  # of the estimate's energy that the reference explains at the best lag
    lag: int  # positive if the estimate is late
    forgiven_share: float  # the same at the best lag that the metric forgives
    reference: Signal


def lag_notices(
    estimates: Sequence[Signal],
    references: Sequence[Signal],
    peaks: dict[Signal, Peak],
    metric: Metric,
) -> list[str]:
    """Every reference is tried, since a shift also misleads the pairing."""
    notices = []
    for estimate in estimates:
        matches = _matches(estimate, references, peaks, metric.forgiven_delay)
        share, lag, forgiven_share, reference = max(matches, key=lambda match: match.share)
        if 1 - share + MIN_GAIN < REMAINING_SHARE * (1 - forgiven_share):
            notices.append(
                f"{estimate.name} {'lags' if lag > 0 else 'leads'} {reference.name} by "
                f"{estimate.describe(abs(lag))}, a shift that the {metric.name} metric counts as "
                "error. Align them for a fair score."
            )
    return notices


def _matches(
    estimate: Signal, references: Sequence[Signal], peaks: dict[Signal, Peak], forgiven_delay: int
) -> Iterator[Match]:
    size, reach = min(EXCERPT, estimate.length), min(REACH, estimate.length // 2)
    start = min(max(peaks[estimate].position - size // 2, 0), estimate.length - size)
    excerpt = read_normalised([estimate], peaks, start, start + size)
    channel = np.square(excerpt).sum(axis=1).argmax()
    excerpt = excerpt[channel] / np.linalg.norm(excerpt[channel])
    fft_size = next_fast_len(size + 2 * reach, real=True)
    template = rfft(excerpt.astype(np.float32), fft_size).conj()
    for reference in references:
        around = read_normalised([reference], peaks, start - reach, start + size + reach)[channel]
        products = irfft(template * rfft(around.astype(np.float32), fft_size), fft_size)
        shares = np.square(products[: 2 * reach + 1]) / _sliding_energy(around, size)
        shares = shares[::-1]  # by lag, from -reach to reach
        best, forgiven = int(shares.argmax()), shares[reach : reach + forgiven_delay + 1]
        yield Match(float(shares[best]), best - reach, float(forgiven.max()), reference)


def _sliding_energy(signal: np.ndarray, size: int) -> np.ndarray:
    """Floored, so that a window with next to nothing in it matches nothing."""
    running = np.cumsum(np.square(np.append(0, signal)))
    return np.maximum(running[size:] - running[:-size], 1e-3 * running[-1] + 1e-20)
