"""Linear algebra on one small complex matrix per bin: arrays of (row, column, bin).

LAPACK spends far longer on being called than on a 2 x 2 system, hence the kernels.
"""

import numpy as np

from bsscli.kernels.jit import kernel
from bsscli.kernels.lanes import LANES, at, conj, norm, plain_rows, scratch, where, whole
from bsscli.kernels.threads import parallel_map, pieces


def identity(size: int, bins: int) -> np.ndarray:
    matrices = np.zeros((size, size, bins), complex)
    matrices[range(size), range(size)] = 1
    return matrices


def adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(0, 1)


def multiply(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    left, right = plain_rows(left, complex), plain_rows(right, complex)
    inner, columns, bins = right.shape
    product = np.empty((len(left), columns, bins), complex)

    def fill(strip: slice) -> None:
        _multiply(
            left, right, strip.start, strip.stop, scratch(complex, columns + 1, inner), product
        )

    parallel_map(fill, pieces(bins, len(left) * inner * columns // 2, LANES))
    return product


def transform(rows: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """The covariance of `rows @ x`, given that of `x`."""
    return multiply(multiply(rows, covariance), adjoint(rows))


def without(columns: np.ndarray, rows: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """The covariance of `x - columns @ rows @ x`, given that of `x`."""
    half = covariance - multiply(columns, multiply(rows, covariance))
    half -= multiply(multiply(half, adjoint(rows)), adjoint(columns))
    return np.asarray(half)


def output_power(rows: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """The diagonal of `transform`: (row, bin)."""
    rows = plain_rows(rows, complex)

    def in_strip(strip: slice) -> np.ndarray:
        own = rows[..., strip]
        weighted = multiply(own, covariance[..., strip])
        products = np.einsum("nmf,nmf->nf", weighted.view(float), own.view(float))
        return np.asarray(products[:, ::2] + products[:, 1::2])

    strips = pieces(rows.shape[2], len(rows) * len(covariance) ** 2 // 8, LANES)
    return np.concatenate(parallel_map(in_strip, strips), axis=1)


def solve(matrices: np.ndarray, right: np.ndarray) -> np.ndarray:
    """`inverse(matrices) @ right`."""
    return _solved(matrices, right)[0]


def inverse(matrices: np.ndarray) -> np.ndarray:
    return solve(matrices, identity(len(matrices), matrices.shape[-1]))


def log_determinant(matrices: np.ndarray) -> np.ndarray:
    """`log |det|²` of each bin."""
    return np.log(_solved(matrices, matrices[:, :0])[1])


def _solved(matrices: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The solution, and |det|²."""
    system = np.ascontiguousarray(np.concatenate([matrices, right], axis=1, dtype=complex))
    size, columns, bins = system.shape
    determinant = np.empty(bins)

    def fill(strip: slice) -> None:
        _eliminate(system, strip.start, strip.stop, scratch(complex, size, columns), determinant)

    parallel_map(fill, pieces(bins, size * size * columns // 2, LANES))
    return system[:, size:], determinant


@kernel
def _multiply(
    left: np.ndarray,
    right: np.ndarray,
    start: int,
    stop: int,
    room: np.ndarray,
    product: np.ndarray,
) -> None:
    inner, count, _ = right.shape
    columns, row = whole(room), whole(room)[count]
    for first in range(start, stop, LANES):
        for k in range(inner):
            for j in range(count):
                columns[j, k] = at(right, first)[k, j]
        for i in range(len(left)):
            for k in range(inner):
                row[k] = at(left, first)[i, k]
            for j in range(count):
                total = 0.0
                for k in range(inner):
                    total += row[k] * columns[j, k]
                at(product, first)[i, j] = total


@kernel
def _eliminate(
    system: np.ndarray, start: int, stop: int, room: np.ndarray, determinant: np.ndarray
) -> None:
    """Pivoted Gauss-Jordan. The columns past the square are solved for, in place."""
    size, columns, _ = system.shape
    a = whole(room)
    for first in range(start, stop, LANES):
        for i in range(size):
            for j in range(columns):
                a[i, j] = at(system, first)[i, j]
        product = 1.0
        for k in range(size):
            for i in range(k + 1, size):
                is_larger = norm(a[i, k]) > norm(a[k, k])
                for j in range(k, columns):
                    upper, lower = a[k, j], a[i, j]
                    a[k, j], a[i, j] = (
                        where(is_larger, lower, upper),
                        where(is_larger, upper, lower),
                    )
            product *= norm(a[k, k])
            reciprocal = conj(a[k, k]) / norm(a[k, k])
            for j in range(k + 1, columns):
                scaled = a[k, j] * reciprocal
                for i in range(0 if columns > size else k, size):
                    a[i, j] -= a[i, k] * scaled
                a[k, j] = scaled
        at(determinant, first)[()] = product
        for i in range(size):
            for j in range(size, columns):
                at(system, first)[i, j] = a[i, j]
