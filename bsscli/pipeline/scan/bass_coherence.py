"""How well microphones that stand side by side agree in the bass, frame by frame.

Microphones a hand apart hear the same bass, from wherever it comes: the wave is far longer than
they are apart. So a moment in which they do not is no sound in the room, however ordinary its
level. It may be a dip in gain, a loose contact, a stuck buffer or wind.

With `u` a pair's spectra at one point, at length 1, and `h` their usual direction in that bin,
the point's *deviation* is `1 - |hᴴu|²`. In terms of their Stokes vectors that is `(1 - h·u) / 2`.
"""

from dataclasses import dataclass

import numpy as np

from bsscli.dsp.filters import peak_gain
from bsscli.dsp.views import finite_decimated
from bsscli.pipeline.scan.levels import Frames

BASS_HERTZ, TREBLE_HERTZ = (70, 700), (2000, 4000)
MOST_TRIED = 4  # channels each way in the file's order, as partners
USUAL = 0.75  # the quantile of a bin's deviation, among its louder points
# A real sound's deviation stays under the first, plus the second times the usual.
LEAST_LIMIT, DIRECTIONS = 0.12, 16
HIGHEST_LIMIT = 0.45  # a bin whose limit is higher tells nothing
FEWEST_BINS = 4  # that tell; fewer can deviate by chance
# Spaced microphones differ in the treble. Coincident or panned ones differ alike at all pitches.
TREBLE_OVER_BASS, LEAST_TREBLE = 10, 0.05
ABOVE_NOISE, FAINTEST = 30, 1e-3  # a point counts over these shares of its bin's floor and mean
MOST_GAIN = 2.0**40  # of a block over the sample, which keeps its powers finite


@dataclass(frozen=True)
class _Pair:
    channels: list[int]
    bins: np.ndarray
    direction: np.ndarray  # (3, bin): h
    limits: np.ndarray  # (bin,)
    faint: np.ndarray  # (bin,): the power from which a point counts

    def mismatch(self, spectra: np.ndarray, gains: np.ndarray) -> np.ndarray:
        """(frame,): how much of the bass is over the limit. NaN where there is none to tell by."""
        bass = spectra[..., self.bins][self.channels] * gains[self.channels]
        power, stokes = _stokes(bass)
        deviation = _deviation(stokes, self.direction)
        weights = np.sqrt(power) * (power > self.faint)
        shares = (weights * (deviation > self.limits)).sum(axis=1) / (weights.sum(axis=1) + 1e-30)
        return np.where(np.count_nonzero(weights, axis=1) > 1, shares, np.nan)


class BassCoherence:
    """The pairs of channels that hear the same bass, learnt from a sample of the recording."""

    def __init__(self, sample: list[np.ndarray], frames: Frames) -> None:
        """`sample` has the samples of some runs of frames, at any gain."""
        runs = [finite_decimated(run, frames.factor) for run in sample]
        extremes = np.vstack([(run.min(axis=0), run.max(axis=0)) for run in runs])
        scales = np.array([peak_gain(own) for own in extremes.T])
        spectra = np.hstack([frames.stft.analyse_inside(run / scales) for run in runs])
        above_dc = spectra[..., 2:]
        levels = np.sqrt(np.vecdot(above_dc, above_dc).real.mean(axis=1) / above_dc.shape[2])
        levels += 1e-20
        self._scales, self._levels = scales[:, None], levels[:, None]
        spectra *= 1 / levels[:, None, None]
        channels = range(len(spectra))
        tried = [[m, k] for m in channels for k in channels[m + 1 :][:MOST_TRIED]]
        is_live = np.asarray(spectra.view(np.float32).any(axis=2))
        found = filter(None, (_pair(spectra, is_live, pair, frames.bin_hertz) for pair in tried))
        self._pairs = sorted(found, key=lambda pair: -len(pair.bins))
        self.pairs = [(p.channels[0], p.channels[1]) for p in self._pairs]  # the closest first

    def mismatch(self, spectra: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """(pair, frame), from spectra whose channels were divided by (channel, 1) `scales`."""
        # A block of zeros has a scale of its own, which may be any times the sample's.
        gains = (
            np.minimum(scales / MOST_GAIN, self._scales) / self._scales * MOST_GAIN / self._levels
        )
        shares = [pair.mismatch(spectra, gains[..., None]) for pair in self._pairs]
        return np.array(shares, np.float32).reshape(-1, spectra.shape[1])


def _pair(
    sample: np.ndarray, is_live: np.ndarray, channels: list[int], bin_hertz: float
) -> _Pair | None:
    bass, treble = (
        np.arange(round(low / bin_hertz), min(round(high / bin_hertz), sample.shape[2]), step)
        for (low, high), step in ((BASS_HERTZ, 1), (TREBLE_HERTZ, 8))
    )
    frames = np.flatnonzero(is_live[channels].all(axis=0))
    if not len(treble) or not len(frames):
        return None
    cells = np.array(channels)[:, None, None], frames[:, None]
    direction, usual, faint = _usual(sample[(*cells, bass)])
    limits = LEAST_LIMIT + DIRECTIONS * usual
    tells = limits < HIGHEST_LIMIT
    if tells.sum() < FEWEST_BINS:
        return None
    in_treble = np.median(_usual(sample[(*cells, treble)])[1])
    if in_treble < max(LEAST_TREBLE, TREBLE_OVER_BASS * np.median(usual[tells])):
        return None
    return _Pair(channels, bass[tells], direction[:, tells], limits[tells], faint[tells])


def _usual(x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each bin's direction, usual deviation, and the power from which its points count."""
    power, stokes = _stokes(x)
    ranks = [(len(power) - 1) // 20, len(power) // 2]
    floor, middle = np.sort(power, axis=0)[ranks]
    weights = is_loud = power >= middle
    for _ in range(2):  # the second round plays down the points that the first could not fit
        direction = (stokes * weights).sum(axis=1)
        direction /= np.linalg.norm(direction, axis=0) + 1e-30
        deviation = _deviation(stokes, direction)
        weights = is_loud / (deviation + LEAST_LIMIT / DIRECTIONS)
    rising, places = (
        np.sort(np.where(is_loud, deviation, np.inf), axis=0),
        USUAL * is_loud.sum(axis=0),
    )
    usual = rising[np.ceil(places).astype(int) - 1, range(len(places))]
    return direction, usual, np.maximum(ABOVE_NOISE * floor, FAINTEST * middle)


def _stokes(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The power of each point of (2, frame, bin), and its Stokes vector at length 1."""
    (first, second), cross = x.real**2 + x.imag**2, 2 * x[0] * x[1].conj()
    power = first + second + 1e-30
    return power, np.array([first - second, cross.real, cross.imag]) / power


def _deviation(stokes: np.ndarray, direction: np.ndarray) -> np.ndarray:
    return np.asarray(1 - np.einsum("stf,sf->tf", stokes, direction)) / 2
