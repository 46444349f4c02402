"""The echo of a playback that is in step with it, by weighted least squares.

    echo[f, t] = path_gain[f, t] · Σ_k path[f, k] · STFT(loudspeaker(played))[f, t - k]

The path is a convolutive transfer function (Avargel and Cohen 2007). With the loudspeaker's curve
before it, that is a Hammerstein model. Each part is fitted in turn. Every cell weighs the inverse
of what is left around it, so the microphone's own sound needs no double-talk detector.
Spectra are complex64 (bin, frame), and the playback's have the loudspeakers last.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bsscli.dsp.curves import stepped_curve
from bsscli.dsp.stft import Stft, local_power
from bsscli.kernels.smoothing import smooth_bins
from bsscli.methods.wpe import by_strips, correlations

WINDOW_SECONDS, OVERLAP = 0.064, 4
EARLY_TAPS = 3  # frames that look ahead, since each frame overlaps so many later ones
TAPS = ((4000, 26), (8000, 14), (np.inf, 8))  # up to each frequency: rooms ring less when high
FLOORS = (3e-2, 1e-3, 1e-4, 1e-5)  # in each round, of a bin's mean power, under what is left
REDUNDANCY = 3.0  # cells that say as much as one independent value
DECAY = 0.7  # the first guess of a tap's power over the last one's
POOLED_BINS = 8  # each way, from which a tap's variance is learnt
GAIN_COST, SHIFT_COST = 30.0, 60.0  # in nats: of a change by 1, and by one radian at 2 kHz

KNEES = (0.0, 0.7, 1.5, 2.5, 4.0)  # of the curve, each way, in the loud passages' RMS
LIMITS, LIMITER_SECONDS = (0.3, 0.7, 1.2), 0.02  # the same for a limiter, and its memory
CURVE_BINS, CURVE_HERTZ = 6, 6000  # one bin in so many, up to there, is enough to fit the curve
CURVE_HOLD = 10.0  # the precision of the prior that the curve is straight
WORTH_BENDING = 0.003  # of what is left; a curve that explains less is not fitted again

LOCAL_FRAMES = 64  # for which a path that changes is held
LOCAL_ROUNDS = 3
WORTH_CHANGING = 0.05  # of what is left; after a round that explains less, there is no other
CHANCE = 0.5  # a score's power over its variance, where the path has not changed
MOST_CHANGE = 2  # the variance of a change over that of the path


class EchoCanceller:
    def __init__(self, heard: np.ndarray, played: np.ndarray, sample_rate: int) -> None:
        """`heard` is (sample,) and `played` is (sample, loudspeaker)."""
        self.stft = Stft.of_about(WINDOW_SECONDS * sample_rate, OVERLAP)
        self._samples, self._rate = played, sample_rate
        self.heard, self.played = self._analyse(heard[:, None])[..., 0], self._analyse(played)
        self._hertz = np.fft.rfftfreq(self.stft.fft_size, 1 / sample_rate).astype(np.float32)
        self._usual = (abs(self.heard) ** 2).mean(axis=1, keepdims=True)
        self._is_live = (self.heard != 0).any(axis=0)
        self._still = np.zeros_like(self.heard)  # the echo before the path's gain
        self._level, self._shift = np.ones(len(self._is_live), np.float32), 0.0 * self._is_live
        self._turn = np.ones((1, 1), np.complex64)
        edges = [0, *self._hertz.searchsorted([top for top, _ in TAPS])]
        self._bands = [
            _Band(slice(*ends), taps)
            for ends, (_, taps) in zip(pairwise(edges), TAPS, strict=True)
            if ends[0] < ends[1]
        ]

    def fit(self) -> np.ndarray:
        """The echo's spectra."""
        bins = slice(2, self._hertz.searchsorted(CURVE_HERTZ), CURVE_BINS)
        shapes = [self._analyse(x, bins) for x in _shapes(self._samples, self._rate)]
        for number, floor in enumerate(FLOORS):
            weights = self._weights(self._still, floor)
            if number:
                self._fit_path_gain(weights)
                if shapes and self._fit_curve(shapes, bins, weights) < WORTH_BENDING:
                    shapes = []
            target, weights = self._before_path_gain(weights)
            self._still = np.concatenate(
                [band.fit(target, self.played, weights) for band in self._bands]
            )
        echo = self._still
        for _ in range(LOCAL_ROUNDS):
            target, weights = self._before_path_gain(self._weights(echo, FLOORS[-1]))
            left = target - self._still
            change = np.concatenate([b.local(left, self.played, weights) for b in self._bands])
            gained = (weights * (abs(target - echo) ** 2 - abs(left - change) ** 2)).mean()
            echo = self._still + change
            if gained * REDUNDANCY < WORTH_CHANGING:
                break
        return echo * (self._level * self._turn)

    def _analyse(self, samples: np.ndarray, bins: slice = slice(None)) -> np.ndarray:
        return np.ascontiguousarray(self.stft.analyse(samples).T[bins])

    def _weights(self, still: np.ndarray, floor: float) -> np.ndarray:
        power = local_power((self.heard - still * (self._level * self._turn)).T).T
        precision = self._is_live / (REDUNDANCY * (power + floor * self._usual + 1e-20))
        return np.ascontiguousarray(precision, np.float32)

    def _before_path_gain(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.heard * self._turn.conj() * (1 / self._level), weights * self._level**2

    def _fit_path_gain(self, weights: np.ndarray) -> None:
        """A level and a slight delay for each frame. The level follows the volume control."""
        pitch = self._hertz / 2000
        power = weights * abs(self._still) ** 2
        match = weights * self.heard * (self._still * self._turn).conj()
        level = stepped_curve(match.real.sum(axis=0) + 1e-3, power.sum(axis=0) + 1e-3, GAIN_COST)
        self._level = np.maximum(level, 1e-3).astype(np.float32)
        precision = self._level**2 * (pitch**2 @ power) + 1e-3
        pull = self._level * (pitch @ match.imag) + precision * self._shift
        self._shift = stepped_curve(pull, precision, SHIFT_COST)
        angles = np.outer(pitch, self._shift.astype(np.float32))
        self._turn = np.cos(angles) + 1j * np.sin(angles)

    def _fit_curve(self, shapes: list[np.ndarray], bins: slice, weights: np.ndarray) -> float:
        """The loudspeaker as a mix of `_shapes`. Returns the share of the error that it ends."""
        path = np.zeros((len(self.heard), *self._bands[0].path.shape[1:]), np.complex64)
        for band in self._bands:
            path[band.bins, -band.path.shape[1] :] = band.path
        target, weights = (each[bins] for each in self._before_path_gain(weights))
        rows = np.array([*(_filtered(shape, path[bins]) for shape in shapes), target])
        table = (rows * np.sqrt(weights)).reshape(len(rows), -1).view(np.float32).astype(float)
        sums, hold = table @ table.T, CURVE_HOLD * np.eye(len(shapes))
        straight = np.r_[1, -1, np.zeros(len(shapes) - 2)]
        slopes = np.linalg.solve(sums[:-1, :-1] + hold, sums[:-1, -1] + hold @ straight)
        parts = zip(slopes.astype(np.float32), _shapes(self._samples, self._rate), strict=True)
        self.played = self._analyse(np.asarray(sum(slope * shape for slope, shape in parts)))
        before, after = (np.r_[mix, -1] @ sums @ np.r_[mix, -1] for mix in (straight, slopes))
        return float(1 - after / (before + 1e-30))


def _shapes(played: np.ndarray, sample_rate: int) -> Iterator[np.ndarray]:
    """A curve that is straight between its knees and may differ for the two signs; a limiter."""
    power = played**2
    loud = np.sqrt(np.square(power, dtype=float).sum() / (power.sum() + 1e-30) / 6) + 1e-10
    for knee in KNEES:
        for sign in (1, -1):
            yield np.maximum(sign * played - np.float32(knee * loud), 0)
    reach = round(LIMITER_SECONDS * sample_rate / 2)
    level = np.sqrt(np.roll(smooth_bins(power.T, reach).T.clip(0), reach, axis=0))
    for limit in LIMITS:
        yield played * (1 - 1 / np.maximum(level / np.float32(limit * loud), 1))


class _Band:
    """Bins whose paths have the same number of taps."""

    def __init__(self, bins: slice, taps: int) -> None:
        self.bins, self._taps = bins, taps
        self.path: np.ndarray = np.zeros(0)  # (bin, tap x loudspeaker, 1), the oldest tap first
        self._variance = np.zeros(0)  # of the prior on each

    def fit(self, heard: np.ndarray, played: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The echo. Each tap's variance is learnt too, as in sparse Bayesian learning."""
        heard, played, weights = heard[self.bins], played[self.bins], weights[self.bins]
        if not self._variance.size:
            ages = np.arange(self._taps)[::-1].repeat(played.shape[2]) - EARLY_TAPS
            of_heard, of_played = (np.mean(abs(x) ** 2) + 1e-12 for x in (heard, played))
            self._variance = np.tile(of_heard / of_played * DECAY ** abs(ages), (len(heard), 1))
        r, p = _normal_equations(heard, _past(played, self._taps), weights)
        scale = np.sqrt(self._variance, dtype=float)[..., None]
        posterior = np.linalg.inv(r * scale * scale.swapaxes(1, 2) + np.eye(r.shape[1]))
        self.path = (scale * (posterior @ (scale * p))).astype(np.complex64)
        doubt = np.einsum("fkk->fk", posterior).real * self._variance
        power = abs(self.path[..., 0]) ** 2 + doubt
        self._variance = smooth_bins(power.T, POOLED_BINS).T.clip(1e-20)
        return _filtered(played, self.path)

    def local(self, left: np.ndarray, played: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The further echo, in the moments that prove the path to have changed."""
        left, weights = left[self.bins], weights[self.bins]
        past, frames = _past(played[self.bins], self._taps), left.shape[1]
        change, variance = np.zeros_like(left), self._variance[..., None]
        sums: list[tuple[np.ndarray, np.ndarray]] = []
        for start in range(0, frames + LOCAL_FRAMES, LOCAL_FRAMES):
            if start < frames:
                part = np.s_[:, start : start + LOCAL_FRAMES]
                sums = [*sums[-1:], _normal_equations(left[part], past[part], weights[part])]
            r, p = (np.sum(each, axis=0) for each in zip(*sums, strict=True))
            # By chance the scores `p` have a power like `R`. A change of the path adds to that.
            own = np.einsum("fkk->fk", r).real[..., None] + 1e-20
            excess = (abs(p) ** 2 / own - CHANCE * (own > 1e-20)).sum()
            if excess > 0:
                spread = excess / (np.sum(abs(r) ** 2 @ variance / own) + 1e-20)
                prior = np.eye(len(p[0])) / (min(spread, MOST_CHANGE) * variance.astype(float))
                step = np.linalg.solve(r + prior, p).astype(np.complex64)
                near = np.arange(max(start - LOCAL_FRAMES, 0), min(start + LOCAL_FRAMES, frames))
                share = 1 - abs(near - start) / LOCAL_FRAMES
                change[:, near] += share * (past[:, near] @ step)[..., 0]
        return change


def _past(played: np.ndarray, taps: int) -> np.ndarray:
    """A view (bin, frame, tap x loudspeaker), the oldest tap first."""
    bins, _, loudspeakers = played.shape
    padded = np.pad(played, ((0, 0), (taps - 1 - EARLY_TAPS, EARLY_TAPS), (0, 0)))
    rows = sliding_window_view(padded.reshape(bins, -1), taps * loudspeakers, axis=1)
    return rows[:, ::loudspeakers]


def _filtered(played: np.ndarray, path: np.ndarray) -> np.ndarray:
    past = _past(played, path.shape[1] // played.shape[2])
    return by_strips(lambda s: (np.ascontiguousarray(past[s]) @ path[s])[..., 0], past)


def _normal_equations(
    heard: np.ndarray, past: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    def of_strip(s: slice) -> np.ndarray:
        return correlations(np.concatenate([past[s], heard[s, :, None]], axis=2), weights[s])

    sums = by_strips(of_strip, past)
    return sums[:, :-1, :-1], sums[:, :-1, -1:]
