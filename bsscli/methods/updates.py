"""Demixing updates. They know no source model, only the weighted covariances that it leads to.

Each takes one covariance `O[n]` of the current outputs for every row, and returns a matrix `G`
that lowers `Σ g[n] O[n] g[n]ᴴ - log |det G|²` from the identity; `G @ demixing` is the new
demixing. Rows past `sources` are background, and share the unweighted covariance.
"""

from collections.abc import Callable, Sequence

import numpy as np

from bsscli.kernels.matrices import (
    adjoint,
    identity,
    inverse_of_product,
    multiply,
    output_power,
    solve,
    transform,
)

Update = Callable[[Sequence[np.ndarray], int], np.ndarray]


def iterative_projection(covariances: Sequence[np.ndarray], sources: int) -> np.ndarray:
    """IP (Ono 2011): the best row, given all the others, for one row after another."""
    step = identity(*covariances[0].shape[1:])
    for n, covariance in enumerate(covariances):
        _project(step, covariance, n)
    return step


def pairwise_projection(covariances: Sequence[np.ndarray], sources: int) -> np.ndarray:
    """IP2 (Ono 2018): the best two rows, given all the others, round the ring of sources."""
    step = identity(*covariances[0].shape[1:])
    pairs = [[n, (n + 1) % sources] for n in range(sources if sources > 2 else sources - 1)]
    for pair in pairs:
        planes = [_dual_rows(step, covariances[n], pair) for n in pair]
        first, second = (transform(p, covariances[n]) for p, n in zip(planes, pair, strict=True))
        for n, plane, vector in zip(pair, planes, _eigenrows(first, second), strict=True):
            step[n] = _normalised(multiply(vector[None], plane), covariances[n])
    for n in range(sources if pairs else 0, len(step)):
        _project(step, covariances[n], n)
    return step


def source_steering(covariances: Sequence[np.ndarray], sources: int) -> np.ndarray:
    """ISS (Scheibler and Ono 2020): take the best multiple of one row from every row, in turn."""
    step = identity(*covariances[0].shape[1:])
    for k in range(len(step)):
        pivot = step[k : k + 1].copy()
        for n, covariance in enumerate(covariances):
            direction = multiply(covariance, adjoint(pivot))
            power = multiply(pivot, direction)[0, 0].real
            if n == k:
                step[n] /= np.sqrt(power)
            else:
                step[n] -= multiply(step[n : n + 1], direction)[0, 0] / power * pivot[0]
    return step


def _project(step: np.ndarray, covariance: np.ndarray, n: int) -> None:
    step[n] = _normalised(_dual_rows(step, covariance, [n]), covariance)


def _dual_rows(step: np.ndarray, covariance: np.ndarray, rows: list[int]) -> np.ndarray:
    """`((G O)⁻¹ eₙ)ᴴ` for each n in `rows`: filters uncorrelated with all the other rows."""
    return adjoint(inverse_of_product(step, covariance, rows))


def _normalised(row: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    return row[0] * (1 / np.sqrt(output_power(row, covariance)))


def _eigenrows(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rows `v` of `first vᴴ = λ second vᴴ`, for 2 x 2 matrices: the larger λ's, then the other."""
    (a, b), (c, d) = solve(second, first)
    half_gap = (a - d) / 2
    # The tiny term keeps the rows independent where the matrices are proportional.
    root = np.sqrt(np.maximum((half_gap**2 + b * c).real, 0)) + 1e-12 * np.abs(a + d)
    # Of the two ways to write each eigenvector, take the one that does not cancel.
    in_order = half_gap.real >= 0
    larger = np.where(in_order, [root + half_gap, c], [b, root - half_gap])
    smaller = np.where(in_order, [-b, root + half_gap], [root - half_gap, -c])
    return larger.conj(), smaller.conj()
