"""The inner loops of `methods/updates.py`, which has the equations.

`covariances` is (matrix, row, row, bin). Rows past the last matrix share it.
"""

from typing import Any

import numpy as np

from bsscli.kernels.jit import inner, kernel
from bsscli.kernels.lanes import (
    LANES,
    at,
    conj,
    formula,
    local,
    maximum,
    norm,
    scratch,
    sqrt,
    where,
    whole,
)

MOST_ROWS = 64
LEAST_PIVOT = 1e-14  # of a covariance's diagonal: under it there is only rounding

Turns = list[tuple[int, int]]


def project_rows(covariances: np.ndarray, turns: Turns) -> np.ndarray:
    """In each turn, the best `(row, partner)[0]` given the others. The step is (row, row, bin).

    With a partner other than itself, a row is the best that it can be if the partner comes next.
    Every row must have a turn.
    """
    count, size, _, bins = covariances.shape
    step = np.empty((size, size, bins), complex)
    room = scratch(complex, count + 1, size, size)
    covariances = np.ascontiguousarray(covariances, complex)
    take_turns(covariances, np.array(turns), room, step, np.empty(bins))
    return step


@kernel
def take_turns(
    covariances: np.ndarray,
    turns: np.ndarray,
    room: np.ndarray,
    step: np.ndarray,
    determinants: np.ndarray,
) -> None:
    """Fills in the step, and its |det|²."""
    count, size, _, bins = covariances.shape
    factors, columns = whole(room), whole(room)[count]  # each O = L Lᴴ, and the columns of G⁻¹
    u, v = local(np.complex128, MOST_ROWS), local(np.complex128, MOST_ROWS)
    for first in range(0, bins, LANES):
        for n in range(count):
            _cholesky(at(covariances, first)[n], size, factors[n])
        for i in range(size):
            for j in range(size):
                columns[i, j] = 1.0 if i == j else 0.0

        shrunk = 1.0  # |det G⁻¹|²
        for turn in range(len(turns)):
            n, partner = turns[turn, 0], turns[turn, 1]
            factor, a, b = factors[min(n, count - 1)], columns[n], columns[partner]
            if partner != n:
                own = _products(factor, a, b, size, u, v)
                other = _products(factors[partner], a, b, size, u, v)
                mix = _eigenvectors(own[0], own[1], own[2], other[0], other[1], other[2])
                shrunk *= norm(mix[0] * mix[3] - mix[1] * mix[2])
                for i in range(size):
                    a[i], b[i] = mix[0] * a[i] + mix[1] * b[i], mix[2] * a[i] + mix[3] * b[i]

            # The new row is (O⁻¹ a)ᴴ / sqrt(aᴴ O⁻¹ a).
            scale = 1 / sqrt(_products(factor, a, a, size, u, v)[0])
            shrunk *= scale * scale
            for i in range(size - 1, -1, -1):
                rest = scale * conj(u[i])
                for k in range(i + 1, size):
                    rest -= v[k] * factor[k, i]
                v[i] = rest * factor[i, i].real
                at(step, first)[n, i] = v[i]
                a[i] *= scale
            # G⁻¹ follows, by the Sherman-Morrison formula.
            for j in range(size):
                if j != n:
                    overlap = 0.0
                    for i in range(size):
                        overlap += v[i] * columns[j, i]
                    for i in range(size):
                        columns[j, i] -= overlap * a[i]
        at(determinants, first)[()] = 1 / shrunk


@inner
def _cholesky(matrix: np.ndarray, size: int, factor: np.ndarray) -> None:
    """The lower triangle of L, but with the reciprocals of its diagonal."""
    for i in range(size):
        for j in range(i + 1):
            entry = rest = matrix[i, j]
            for k in range(j):
                rest -= factor[i, k] * conj(factor[j, k])
            if j < i:
                factor[i, j] = rest * factor[j, j].real
            else:
                factor[i, i] = 1 / sqrt(maximum(rest.real, LEAST_PIVOT * entry.real))


@inner
def _products(
    factor: np.ndarray, a: np.ndarray, b: np.ndarray, size: int, u: np.ndarray, v: np.ndarray
) -> tuple[Any, Any, Any]:
    """`aᴴ O⁻¹ a`, `aᴴ O⁻¹ b` and `bᴴ O⁻¹ b`. It leaves `u = L⁻¹ a` and `v = L⁻¹ b`."""
    aa = ab = bb = 0.0
    for i in range(size):
        left, right = a[i], b[i]
        for k in range(i):
            left -= factor[i, k] * u[k]
            right -= factor[i, k] * v[k]
        left, right = left * factor[i, i].real, right * factor[i, i].real
        u[i], v[i] = left, right
        aa, ab, bb = aa + norm(left), ab + conj(left) * right, bb + norm(right)
    return aa, ab, bb


@formula
def _eigenvectors(p11: Any, p12: Any, p22: Any, q11: Any, q12: Any, q22: Any) -> tuple[Any, ...]:
    """Of `P v = λ Q v`, for Hermitian 2 x 2 matrices: the larger λ's entries, then the other's."""
    # A multiple of Q⁻¹ P, whose trace is 1.
    a, d = q22 * p11 - q12 * conj(p12), q11 * p22 - conj(q12) * p12
    scale = 1 / abs((a + d).real)
    b, c = scale * (q22 * p12 - q12 * p22), scale * conj(q11 * p12 - q12 * p11)
    half_gap = 0.5 * scale * (a - d)
    # The tiny term keeps the vectors independent where the matrices are proportional.
    root = sqrt(maximum((half_gap * half_gap + b * c).real, 0)) + 1e-12
    # Of the two ways to write each vector, take the one that does not cancel.
    swapped, plus, minus = half_gap.real < 0, root + half_gap, root - half_gap
    pairs = ((b, plus), (minus, c), (minus, -b), (-c, plus))
    return tuple(where(swapped, *pair) for pair in pairs)


def steer_rows(covariances: np.ndarray) -> np.ndarray:
    """The step of ISS, (row, row, bin)."""
    _, size, _, bins = covariances.shape
    step = np.empty((size, size, bins), complex)
    _steer_rows(np.ascontiguousarray(covariances, complex), scratch(complex, size, size), step)
    return step


@kernel
def _steer_rows(covariances: np.ndarray, room: np.ndarray, step: np.ndarray) -> None:
    count, size, _, bins = covariances.shape
    rows, pivot = whole(room), local(np.complex128, MOST_ROWS)
    for first in range(0, bins, LANES):
        for i in range(size):
            for j in range(size):
                rows[i, j] = 1.0 if i == j else 0.0
        for k in range(size):
            # So far a row has entries only in the first k columns, and its own.
            for i in range(k + 1):
                pivot[i] = rows[k, i]
            for n in range(size):
                matrix = at(covariances, first)[min(n, count - 1)]
                power = overlap = 0.0
                for place in range(k + 1 + (n > k)):
                    i, direction = place if place <= k else n, 0.0
                    for j in range(k + 1):
                        direction += matrix[i, j] * conj(pivot[j])
                    overlap += rows[n, i] * direction
                    if place <= k:
                        power += (pivot[i] * direction).real
                share = overlap / power if n != k else 1 - 1 / sqrt(power)
                for i in range(k + 1):
                    rows[n, i] -= share * pivot[i]
        for i in range(size):
            for j in range(size):
                at(step, first)[i, j] = rows[i, j]
