"""The sampling-rate offset (SRO) between two files that share sound, and their dropped samples."""

from dataclasses import dataclass

import numpy as np

from bsscli.dsp.resampling import INSTANT, TimeMap
from bsscli.dsp.stft import Stft
from bsscli.pipeline.align.double_correlation import CrossSpectra, Pairs, cross_spectra
from bsscli.pipeline.align.lag_curve import SMALLEST_JUMP, LagCurve, rough_drift, weighted_median
from bsscli.pipeline.align.low_band import RATE, LowBand
from bsscli.pipeline.align.matching import Matches, match_throughout

SAMPLE_MATCHES = 30  # span enough of a file for a first idea of its drift
SPARSE_LENGTH, SPARSEST = 120 * RATE, 4  # a sparse look covers so much, or one part in so many
LEAST_DRIFT = 20e-6 * RATE  # over the whole file; less does no harm
DRIFT_MARGIN = 4  # how much better a drifting clock must explain the pairs than a steady one
DRIFT_SIMILARITY = 0.7  # a source that has moved no longer sounds this much the same

JUMP_STFT = Stft(window=512, hop=64, fft_size=512)
JUMP_SEARCH = 30 * RATE  # at most, on either side of where the curve put a jump
JUMP_MARGIN = RATE  # beyond the last block that is known to lie on each side
JUMP_CONTEXT = 8 * RATE  # on each side, from which the sources' cross-spectra are learnt


@dataclass(frozen=True)
class Link:
    """The lag of one file's sound in another, in samples of the low bands."""

    lag: float  # at the start
    drift: float = 0.0  # the lag's mean growth for each sample
    time_map: TimeMap | None = None  # None if the lag never changes
    jumps: tuple[tuple[float, float], ...] = ()  # when, and by how much the lag grew


def link_files(band: LowBand, other: LowBand, guides: Matches, are_alike: bool) -> Link:
    """`are_alike` files have one rate and length, so they probably have one clock too.

    A drift or a drop shifts all that follows, so a sparse look at long ones is enough to see none.
    """
    if are_alike and (sparseness := band.length // SPARSE_LENGTH) > 1:
        link = _link(band, other, guides, are_alike, min(sparseness, SPARSEST))
        if link.time_map is None:
            return link
    return _link(band, other, guides, are_alike, 1)


def _link(band: LowBand, other: LowBand, guides: Matches, are_alike: bool, sparseness: int) -> Link:
    matches = match_throughout(band, other, guides, sparseness)
    run = matches.strongest_run(SAMPLE_MATCHES // sparseness)
    sample = CrossSpectra(band, other, run, drift=0)
    drift = rough_drift(sample.pairs(farthest=16))
    blocks = CrossSpectra(band, other, matches, drift, sparseness)
    pairs = blocks.pairs()
    if not pairs:
        return Link(float(np.median(matches.lags)))
    curve = LagCurve(pairs, matches, drift)
    are_real = abs(curve.jump_sizes) >= SMALLEST_JUMP
    if not are_real.any() and not _is_drifting(curve, pairs, are_alike):
        return Link(blocks.middle_lag(np.zeros(1)))

    curve.lags += blocks.middle_lag(curve(blocks.times))
    trusted = pairs[abs(curve.errors(pairs)) < max(SMALLEST_JUMP / 2, 4 * curve.scatter)]
    settled = pairs.times[np.union1d(trusted.earlier, trusted.later)]
    times = np.array([_time_jump(band, other, curve, n, settled) for n in range(len(are_real))])
    time_map = _time_map(curve, times)
    jumps = zip(times[are_real].tolist(), curve.jump_sizes[are_real].tolist(), strict=True)
    return Link(float(time_map(0)), curve.drift, time_map, tuple(jumps))


def _is_drifting(curve: LagCurve, pairs: Pairs, are_alike: bool) -> bool:
    """A clock delays every source alike and changes nothing else; a moving talker does not."""
    errors = curve.errors(pairs)
    explained = abs(pairs.growths - errors)
    if explained.max() < LEAST_DRIFT:
        return False
    are_far = explained >= explained.max() / 2
    far = pairs[are_far]
    if are_alike and weighted_median(far.similarities, far.weights) < DRIFT_SIMILARITY:
        return False
    if_drifting = max(weighted_median(abs(errors[are_far]), far.weights), curve.scatter)
    return weighted_median(abs(far.growths), far.weights) > DRIFT_MARGIN * if_drifting


def _time_jump(
    band: LowBand, other: LowBand, curve: LagCurve, jump: int, settled: np.ndarray
) -> float:
    """The moment up to which frames suit the earlier lag, and after which they suit the later.

    `settled` are the times of the blocks whose lag is beyond doubt.
    """
    about, size = curve.jump_times[jump], curve.jump_sizes[jump]
    missing = round(max(-size, 0))  # of this band, which the other lacks
    reach = JUMP_SEARCH + missing
    first = round(settled[settled < about].max(initial=about - reach)) - JUMP_MARGIN
    last = round(settled[settled > about].min(initial=about + reach)) + JUMP_MARGIN - missing
    last = max(last, first + JUMP_MARGIN)

    def middles(length: int) -> np.ndarray:
        return JUMP_STFT.middles(JUMP_STFT.frames(length))

    def frames(start: int, stop: int, jumped: float) -> np.ndarray:
        lags = curve.smooth_part(start + middles(stop - start)) + jumped
        whole = round(lags.mean())
        here, there = band.read(start, stop), other.read(start + whole, stop + whole)
        turns = np.outer(lags - whole, np.linspace(0, np.pi, JUMP_STFT.bins))
        return cross_spectra(here, there, JUMP_STFT) * np.exp(1j * turns)

    before, after = curve.jump_sizes[:jump].sum(), curve.jump_sizes[: jump + 1].sum()
    usual = frames(first - JUMP_CONTEXT, first, before).sum(axis=0)
    usual += frames(last + missing, last + missing + JUMP_CONTEXT, after).sum(axis=0)
    preference = frames(first, last, before) - frames(first + missing, last + missing, after)
    best = np.cumsum((preference @ usual.conj()).real).argmax()
    return float(first + middles(last - first)[best] + JUMP_STFT.hop / 2)


def _time_map(curve: LagCurve, jump_times: np.ndarray) -> TimeMap:
    """The curve's knots, and two more for each jump."""
    jumped = np.cumsum([0, *curve.jump_sizes])
    starts = [-np.inf, *(jump_times + np.maximum(-curve.jump_sizes, 0) + INSTANT)]
    stops = [*jump_times, np.inf]
    # The outermost lines go on for ever, so they must have the mean drift.
    inner = np.concatenate([curve.knots, starts[1:], stops[:-1]])
    times = np.sort([*inner, inner.min() - RATE, inner.max() + RATE])
    knots = [(-np.inf, -np.inf)]
    for start, stop, lag in zip(starts, stops, jumped, strict=True):
        section = times[(start <= times) & (times <= stop)]
        for here, there in zip(section, section + curve.smooth_part(section) + lag, strict=True):
            if here > knots[-1][0]:
                knots.append((here, max(there, knots[-1][1] + INSTANT)))
    return TimeMap(*np.array(knots[1:]).T)
