"""Weighted prediction error (WPE): late echo is what earlier frames predict of the present one.

T. Nakatani, T. Yoshioka, K. Kinoshita, M. Miyoshi and B.-H. Juang, "Speech dereverberation based
on variance-normalized delayed linear prediction", IEEE TASLP 18(7), 2010.

Each bin is on its own. Spectra are complex64 (bin, frame, channel), so `x` and `x̃` are rows.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bsscli.kernels.threads import parallel_map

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
        return np.array(
            parallel_map(lambda f: self._fit_bin(past[f][frames], x[f][frames]), range(len(x)))
        )

    def echo(self, x: np.ndarray, filters: np.ndarray) -> np.ndarray:
        """`x̃ G`, in the shape of the spectra."""
        pairs = zip(self._past(x), filters, strict=True)
        return np.array([np.ascontiguousarray(past) @ g for past, g in pairs])

    def _fit_bin(self, past: np.ndarray, x: np.ndarray) -> np.ndarray:
        size = past.shape[1]
        both = np.empty((len(x), size + x.shape[1]), x.dtype)  # one product then gives R and P
        np.concatenate([past, x], axis=1, out=both)
        filters = np.zeros((size, x.shape[1]), x.dtype)
        for iteration in range(self.iterations):
            y = x - both[:, :size] @ filters if iteration else both[:, size:]
            weights = self._weights(x, y)  # 1 / λ
            sums = _correlations(both, weights)[:size]  # R = Σ x̃ᴴ x̃ / λ beside P = Σ x̃ᴴ x / λ
            filters = self._solve(sums[:, :size], sums[:, size:])  # G = R⁻¹ P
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
        """Digital silence has no weight: it would teach that the room has no echo."""
        parts = y[:, : self.predictors].view(np.float32)
        power = np.einsum("tc,tc->t", parts, parts)
        power /= power.sum() / len(power) + TINY
        return (x[:, 0] != 0) * (power + self.floor) ** -self.exponent

    def _solve(self, r: np.ndarray, p: np.ndarray) -> np.ndarray:
        diagonal = np.einsum("kk->k", r)  # a view
        diagonal += self.loading * diagonal.real.sum() / len(r) + TINY
        return np.linalg.solve(r, p)


def _correlations(rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """`Σ_t weight · rowᴴ row`, for rows (frame, column).

    Taken as real numbers, it is a matrix times its own transpose, which BLAS does in half the time.
    """
    parts = rows.view(np.float32) * np.sqrt(weights)[:, None]
    pairs = (parts.T @ parts).view(np.complex64)
    return pairs[::2] - 1j * pairs[1::2]
