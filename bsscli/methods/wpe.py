"""Weighted prediction error (WPE): late reverberation is what earlier frames predict.

T. Nakatani, T. Yoshioka, K. Kinoshita, M. Miyoshi and B.-H. Juang, "Speech dereverberation based
on variance-normalized delayed linear prediction", IEEE TASLP 18(7), 2010.

Each bin is on its own. Spectra are complex64 (bin, frame, channel), so `x` and `x̃` are rows.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bsscli.kernels.threads import parallel_map, pieces

TINY = 1e-30


@dataclass(frozen=True, kw_only=True)
class Wpe:
    """Finds the filters `G` that minimise `Σ_t |y_t|² / λ_t^exponent`, where `y = x - x̃ G`.

    `x̃` holds `taps` earlier frames, the latest of them `delay` frames ago, and `λ` is the power of
    `y`. An exponent of 1 is the paper's Gaussian model; a smaller one heeds quiet frames less.
    """

    taps: int
    delay: int
    iterations: int = 3
    predictors: int | None = None  # only so many of the first channels go into `x̃` and `λ`
    exponent: float = 1.0
    floor: float = 1e-10  # under `λ`, as a share of its mean
    loading: float = 1e-7  # on the diagonal of `R`, as a share of its mean

    def fit(self, x: np.ndarray, frames: np.ndarray | slice = slice(None)) -> np.ndarray:
        """`G` from the chosen frames: (bin, tap x predictor, channel)."""
        past = self._past(x)
        return by_strips(lambda s: self._fit_strip(past[s][:, frames], x[s][:, frames]), past)

    def late(self, x: np.ndarray, filters: np.ndarray) -> np.ndarray:
        """`x̃ G`, in the shape of the spectra."""
        past = self._past(x)
        return by_strips(lambda s: np.ascontiguousarray(past[s]) @ filters[s], past)

    def _fit_strip(self, past: np.ndarray, x: np.ndarray) -> np.ndarray:
        bins, frames, size = past.shape
        both = np.empty((bins, frames, size + x.shape[2]), x.dtype)  # one product gives R and P
        np.concatenate([past, x], axis=2, out=both)
        filters = np.zeros((bins, size, x.shape[2]), x.dtype)
        for iteration in range(self.iterations):
            y = x - both[..., :size] @ filters if iteration else both[..., size:]
            weights = self._weights(x, y)  # 1 / λ
            sums = correlations(both, weights)[:, :size]  # R = Σ x̃ᴴ x̃ / λ beside P = Σ x̃ᴴ x / λ
            filters = self._solve(sums[..., :size], sums[..., size:])  # G = R⁻¹ P
        return filters

    def _past(self, x: np.ndarray) -> np.ndarray:
        """`x̃`, as a view: (bin, frame, tap x predictor), the oldest tap first."""
        used = x[..., : self.predictors]
        bins, frames, channels = used.shape
        padded = np.zeros((bins, self.delay + self.taps - 1 + frames, channels), x.dtype)
        padded[:, -frames:] = used
        rows = sliding_window_view(padded.reshape(bins, -1), self.taps * channels, axis=1)
        return rows[:, : frames * channels : channels]

    def _weights(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Digital silence has no weight: it would teach that the room has no reverberation."""
        parts = y[..., : self.predictors].view(np.float32)
        power = np.einsum("ftc,ftc->ft", parts, parts)
        power /= power.mean(axis=1, keepdims=True) + TINY
        return (x[..., 0] != 0) * (power + self.floor) ** -self.exponent

    def _solve(self, r: np.ndarray, p: np.ndarray) -> np.ndarray:
        diagonal = np.einsum("fkk->fk", r)  # a view
        diagonal += self.loading * diagonal.real.mean(axis=1, keepdims=True) + TINY
        return np.linalg.solve(r, p)


def by_strips(function: Callable[[slice], np.ndarray], past: np.ndarray) -> np.ndarray:
    """A few bins at a time, so that their copy of `x̃` stays in the cache."""
    return np.concatenate(parallel_map(function, pieces(len(past), 2 * past[0].size)))


def correlations(rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """`Σ_t weight · rowᴴ row`, for rows (bin, frame, column).

    Taken as real numbers, it is a matrix times its own transpose, which BLAS does in half the time.
    """
    parts = rows.view(np.float32) * np.sqrt(weights)[..., None]
    pairs = (parts.swapaxes(1, 2) @ parts).view(np.complex64)
    return pairs[:, ::2] - 1j * pairs[:, 1::2]
