"""Demixing updates. They know no source model, only the weighted covariances that it leads to.

Each takes the covariances `O[n]` of the current outputs, (source, row, row, bin), and returns a
matrix `G` that lowers `Σ g[n] O[n] g[n]ᴴ - log |det G|²` from the identity; `G @ demixing` is the
new demixing. Rows past `sources` are background. They share one more covariance, the unweighted.

The loops are in `kernels/rows.py`. They factor each `O[n]` once and keep `G⁻¹` up to date, so a
row then costs no more than a few products of a matrix and a vector.
"""

from collections.abc import Callable

import numpy as np

from bsscli.kernels.rows import Turns, project_rows, steer_rows

Update = Callable[[np.ndarray, int], np.ndarray]


def iterative_projection(covariances: np.ndarray, sources: int) -> np.ndarray:
    """IP (Ono 2011): the best row, given all the others, for one row after another.

    With `a` the n-th column of `G⁻¹`, it is `g[n] = (O[n]⁻¹ a)ᴴ / sqrt(aᴴ O[n]⁻¹ a)`.
    """
    return project_rows(covariances, _singly(sources, covariances.shape[1]))


def pairwise_projection(covariances: np.ndarray, sources: int) -> np.ndarray:
    """IP2 (Ono 2018): the best two rows, given all the others, round the ring of sources.

    With `A` the columns m and n of `G⁻¹`, solve `Aᴴ O[m]⁻¹ A v = λ Aᴴ O[n]⁻¹ A v`. The rows are
    those of IP, with `a = A v`: the larger λ's for row m, and the other for row n.
    """
    return project_rows(covariances, _in_pairs(sources, covariances.shape[1]))


def source_steering(covariances: np.ndarray, sources: int) -> np.ndarray:
    """ISS (Scheibler and Ono 2020): take the best multiple of one row from every row, in turn.

    For row k, `g[n] -= g[k] · g[n] O[n] g[k]ᴴ / g[k] O[n] g[k]ᴴ`, and `g[k]` itself is scaled to
    `g[k] O[k] g[k]ᴴ = 1`.
    """
    return steer_rows(covariances)


def _singly(sources: int, rows: int) -> Turns:
    return [(n, n) for n in range(rows)]


def _in_pairs(sources: int, rows: int) -> Turns:
    pairs = [(m, (m + 1) % sources) for m in range(sources if sources > 2 else sources - 1)]
    turns = [turn for m, n in pairs for turn in ((m, n), (n, n))]
    return turns + [(n, n) for n in range(sources if pairs else 0, rows)]


# The order in which each projection takes the rows, for a kernel that does all of an iteration.
TURNS: dict[Update, Callable[[int, int], Turns]] = {
    iterative_projection: _singly,
    pairwise_projection: _in_pairs,
}
