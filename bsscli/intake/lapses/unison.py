"""Finds where a microphone is out of step with those beside it, whatever went wrong with it.

Microphones a hand apart hear the same bass, from wherever it comes: the wave is far longer than
they are apart. So a moment in which they do not is no sound in the room, however ordinary its
level. It may be a dip in gain, a loose contact, a stuck buffer or wind.

With `u` a pair's spectra at one point, at length 1, and `h` their usual direction in that bin,
the point's *misfit* is `1 - |hᴴu|²`.
"""

from dataclasses import dataclass

import numpy as np

from bsscli.dsp.spans import find_runs

BASS_HERTZ, TREBLE_HERTZ = (70, 700), (2000, 4000)
PARTNERS = 2  # of a channel, the nearest: one fault then blames only one of three microphones
MOST_TRIED = 4  # channels each way in the file's order, as partners
USUAL = 0.75  # the quantile of a bin's misfit, among its louder points
# A real sound's misfit stays under the first, plus the second times the usual.
LEAST_LIMIT, DIRECTIONS = 0.12, 16
HIGHEST_LIMIT = 0.45  # a bin whose limit is higher tells nothing
FEWEST_BINS = 4
# Spaced microphones differ in the treble. Coincident or panned ones differ alike at all pitches.
TREBLE_OVER_BASS, LEAST_TREBLE = 10, 0.05
ABOVE_NOISE, FAINTEST = 30, 1e-3  # a point counts over these shares of its bin's floor and mean

# The share of its bass that is over the limit, in a frame that is out of step and one that is in.
OUT, IN = 0.5, 0.1
FEWEST_FRAMES = 4
REACH = 8  # frames without a verdict that still belong to a lapse, at each end
LONGEST_SECONDS, MOST_TIME = 4, 0.3  # more is a change of the mixing, and is followed instead


@dataclass(frozen=True)
class _Pair:
    channels: list[int]
    bins: np.ndarray
    direction: np.ndarray  # (2, bin): h
    limits: np.ndarray  # (bin,)
    faint: np.ndarray  # (bin,): the power from which a point counts

    def shares_out(self, spectra: np.ndarray) -> np.ndarray:
        """(frame,): how much of the bass is over the limit. NaN where there is none to tell by."""
        power, misfit = _misfit(spectra[self.channels][..., self.bins], self.direction)
        weights = np.sqrt(power) * (power > self.faint)
        shares = (weights * (misfit > self.limits)).sum(axis=1) / (weights.sum(axis=1) + 1e-30)
        return np.where(np.count_nonzero(weights, axis=1) > 1, shares, np.nan)


class Unison:
    """The pairs of channels that hear the same bass, learnt from a sample of the recording."""

    def __init__(self, sample: np.ndarray, bin_hertz: float) -> None:
        """`sample` is (channel, frame, bin)."""
        channels = range(len(sample))
        sample = sample[:, sample.any(axis=2).all(axis=0)]
        tried = [[m, k] for m in channels for k in channels[m + 1 :][:MOST_TRIED]]
        found = [_pair(sample, pair, bin_hertz) for pair in tried if sample.shape[1]]
        pairs = sorted(filter(None, found), key=lambda pair: -len(pair.bins))
        self._pairs = [[p for p in pairs if n in p.channels][:PARTNERS] for n in channels]

    def shares_out(self, spectra: np.ndarray) -> np.ndarray:
        """(channel, frame): with the partner that it agrees with best. NaN where none can tell."""
        shares = np.full(spectra.shape[:2], np.nan, np.float32)
        for own, pairs in zip(shares, self._pairs, strict=True):
            for pair in pairs:
                np.fmin(own, pair.shares_out(spectra), out=own)
        return shares


def frames_out_of_step(shares: np.ndarray, frames_a_second: float) -> list[range]:
    """The short runs of frames in which one channel's `shares_out` say so."""
    is_out, is_in = shares > OUT, shares < IN
    if is_out.sum() > MOST_TIME * np.isfinite(shares).sum():
        return []
    runs = []
    # A lapse goes on through pauses, until two frames on end are in step again.
    for run in find_runs(~(is_in & (np.roll(is_in, 1) | np.roll(is_in, -1))), FEWEST_FRAMES):
        out = run.start + np.flatnonzero(is_out[run.start : run.stop])
        if len(out) >= FEWEST_FRAMES and out[-1] - out[0] < LONGEST_SECONDS * frames_a_second:
            runs.append(range(max(run.start, out[0] - REACH), min(run.stop, out[-1] + 1 + REACH)))
    return runs


def _pair(sample: np.ndarray, channels: list[int], bin_hertz: float) -> _Pair | None:
    bass, treble = (
        np.arange(round(low / bin_hertz), min(round(high / bin_hertz), sample.shape[2]), step)
        for (low, high), step in ((BASS_HERTZ, 1), (TREBLE_HERTZ, 8))
    )
    if not len(treble):
        return None
    direction, usual, faint = _usual(sample[channels][..., bass])
    limits = LEAST_LIMIT + DIRECTIONS * usual
    tells = limits < HIGHEST_LIMIT
    if tells.sum() < FEWEST_BINS:
        return None
    in_treble = np.median(_usual(sample[channels][..., treble])[1])
    if in_treble < max(LEAST_TREBLE, TREBLE_OVER_BASS * np.median(usual[tells])):
        return None
    return _Pair(channels, bass[tells], direction[:, tells], limits[tells], faint[tells])


def _usual(x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each bin's direction, usual misfit, and the power from which its points count."""
    power = (abs(x) ** 2).sum(axis=0) + 1e-30
    floor, middle = np.quantile(power, [0.05, 0.5], axis=0)
    is_loud = power >= middle
    weights = is_loud / power
    for _ in range(2):  # the second round plays down the points that the first could not fit
        covariance = np.einsum("itf,jtf->fij", x * weights, x.conj())
        direction = np.linalg.eigh(covariance)[1][..., -1].T
        misfit = _misfit(x, direction)[1]
        weights = is_loud / power / (misfit + LEAST_LIMIT / DIRECTIONS)
    rising, places = np.sort(np.where(is_loud, misfit, np.inf), axis=0), USUAL * is_loud.sum(axis=0)
    usual = rising[np.ceil(places).astype(int) - 1, range(len(places))]
    return direction, usual, np.maximum(ABOVE_NOISE * floor, FAINTEST * middle)


def _misfit(x: np.ndarray, direction: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The power and the misfit of each point of (2, frame, bin)."""
    power = abs(x[0]) ** 2 + abs(x[1]) ** 2 + 1e-30
    return power, abs(direction[1] * x[0] - direction[0] * x[1]) ** 2 / power
