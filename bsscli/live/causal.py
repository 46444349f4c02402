"""The causal Wiener filter: the one that looks only a little ahead, and errs least."""

import numpy as np
from scipy import fft

from bsscli.kernels import matrices


def causal_taps(
    cross: np.ndarray,
    covariance: np.ndarray,
    rough: np.ndarray,
    lags: range,
    iterations: int,
) -> np.ndarray:
    """(output, input, tap) at these `lags`, by conjugate gradients on the normal equations.

    `cross` is the wanted outputs' cross-spectrum with the inputs, (output, input, bin), and
    `covariance` is the inputs'. `rough` is like it, but positive definite: the preconditioner.
    """
    size = 2 * cross.shape[2] - 2

    def cut(responses: np.ndarray) -> np.ndarray:
        taps = fft.irfft(responses)
        taps[..., lags.stop : size + lags.start] = 0
        return np.asarray(fft.rfft(taps))

    def times(rows: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        result = rows[:, 0, None] * matrix[0]  # einsum is slow on complex numbers
        for m in range(1, len(matrix)):
            result += rows[:, m, None] * matrix[m]
        return np.asarray(result)

    def inner(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        whole = np.vecdot(a.reshape(len(a), -1), b.reshape(len(b), -1))
        unmirrored = (a[..., [0, -1]] * b[..., [0, -1]]).sum(axis=(1, 2))
        return np.asarray((whole - unmirrored / 2).real[:, None, None] + 1e-30)

    inverse = matrices.inverse(rough).astype(cross.dtype)
    found = cut(times(cross, inverse))
    left = cross - times(found, covariance)
    direction, last = 0 * found, np.ones(1, found.real.dtype)
    for _ in range(iterations):
        gradient = cut(left)
        step = cut(times(gradient, inverse))
        progress = inner(gradient, step)
        direction, last = step + progress / last * direction, progress
        moved = times(direction, covariance)
        distance = progress / inner(direction, moved)
        found += distance * direction
        left -= distance * moved
    return np.asarray(fft.irfft(found)[..., np.arange(lags.start, lags.stop)])
