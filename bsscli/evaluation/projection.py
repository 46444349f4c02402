"""How much of an estimate the references explain, each through a filter of its own."""

from itertools import combinations_with_replacement

import numpy as np
from scipy.linalg import LinAlgError, cholesky, solve_triangular, toeplitz

# Band-limited references have a singular Gram matrix. This much on its unit diagonal outweighs
# rounding, and still lies 30 dB below the smallest error that a score can show.
LOADING = 1e-13


def explained_energy(among: np.ndarray, across: np.ndarray) -> np.ndarray:
    """The energy of each estimate's projection on the references' delayed copies: (estimate,).

    With Gram matrix G = LL' and correlations d, that is d'G⁻¹d = |L⁻¹d|².
    `among` and `across` are as in `Correlations`.
    """
    references, channels, estimates, _, taps = across.shape
    signals = references * channels
    among = among.reshape(signals, signals, taps)
    norms = np.sqrt(among[..., 0].diagonal())
    norms = np.where(norms > 0, norms, 1)  # an image may have a dead channel
    factor = _gram_factor(among / np.outer(norms, norms)[..., None], LOADING)
    targets = across.reshape(signals, -1, taps) / norms[:, None, None]
    targets = targets.transpose(0, 2, 1).reshape(signals * taps, -1)
    coordinates = solve_triangular(factor, targets, lower=True, check_finite=False)
    return np.square(coordinates).sum(axis=0).reshape(estimates, channels).sum(axis=1)


def _gram_factor(among: np.ndarray, loading: float) -> np.ndarray:
    while True:
        try:
            gram = _lower_gram(among, loading)
            return cholesky(gram, lower=True, overwrite_a=True, check_finite=False)
        except LinAlgError:
            del gram  # it may be gigabytes
            loading *= 10


def _lower_gram(among: np.ndarray, loading: float) -> np.ndarray:
    """The lower blocks of the block Toeplitz matrix, in the order that LAPACK factors in place."""
    signals, _, taps = among.shape
    gram = np.zeros((signals * taps, signals * taps))
    blocks = gram.reshape(signals, taps, signals, taps)
    for row, column in combinations_with_replacement(range(signals), 2):
        blocks[row, :, column] = toeplitz(among[row, column], among[column, row])
    gram[np.diag_indices_from(gram)] += loading
    return gram.T
