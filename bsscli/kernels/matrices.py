"""Linear algebra on one small complex matrix per bin: arrays of (row, column, bin).

LAPACK spends far longer on being called than on a 2 x 2 system, hence the kernels.
"""

import numpy as np

from bsscli.kernels.jit import kernel


def identity(size: int, bins: int) -> np.ndarray:
    matrices = np.zeros((size, size, bins), complex)
    matrices[range(size), range(size)] = 1
    return matrices


def adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(0, 1)


def multiply(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    product = np.zeros((len(left), *right.shape[1:]), complex)
    _multiply(np.ascontiguousarray(left, complex), np.ascontiguousarray(right, complex), product)
    return product


def transform(rows: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """The covariance of `rows @ x`, given that of `x`."""
    return multiply(multiply(rows, covariance), adjoint(rows))


def output_power(rows: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """The diagonal of `transform`: (row, bin)."""
    return _real_dot(multiply(rows, covariance), np.ascontiguousarray(rows, complex))


def solve(matrices: np.ndarray, right: np.ndarray) -> np.ndarray:
    """`inverse(matrices) @ right`."""
    system = np.concatenate([matrices, right], axis=1, dtype=complex)
    system = np.ascontiguousarray(system)
    _eliminate(system)
    return system[:, len(matrices) :]


def inverse_of_product(left: np.ndarray, right: np.ndarray, columns: list[int]) -> np.ndarray:
    """Some columns of `inverse(left @ right)`, without the copies that `solve` makes."""
    size, _, bins = left.shape
    system = np.zeros((size, size + len(columns), bins), complex)
    _multiply(np.ascontiguousarray(left, complex), np.ascontiguousarray(right, complex), system)
    for place, column in enumerate(columns, size):
        system[column, place] = 1
    _eliminate(system)
    return system[:, size:]


def inverse(matrices: np.ndarray) -> np.ndarray:
    return solve(matrices, identity(len(matrices), matrices.shape[-1]))


def log_determinant(matrices: np.ndarray) -> np.ndarray:
    """`log |det|²` of each bin."""
    return np.log(_eliminate(np.array(matrices, complex, order="C")))


@kernel
def _multiply(left: np.ndarray, right: np.ndarray, product: np.ndarray) -> None:
    inner, columns, bins = right.shape
    for i in range(len(left)):
        for j in range(columns):
            for k in range(inner):
                for f in range(bins):
                    product[i, j, f] += left[i, k, f] * right[k, j, f]


@kernel
def _real_dot(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    rows, columns, bins = left.shape
    dots = np.zeros((rows, bins))
    for i in range(rows):
        for j in range(columns):
            for f in range(bins):
                dots[i, f] += (left[i, j, f] * right[i, j, f].conjugate()).real
    return dots


@kernel
def _eliminate(system: np.ndarray) -> np.ndarray:
    """Pivoted Gauss-Jordan, in place. Solves for the columns past the square; returns |det|²."""
    size, columns, bins = system.shape
    determinant = np.ones(bins)
    reciprocal = np.empty(bins, np.complex128)
    for k in range(size):
        for i in range(k + 1, size):
            for f in range(bins):
                rival, pivot = system[i, k, f], system[k, k, f]
                if rival.real**2 + rival.imag**2 > pivot.real**2 + pivot.imag**2:
                    for j in range(k, columns):
                        system[i, j, f], system[k, j, f] = system[k, j, f], system[i, j, f]
        for f in range(bins):
            pivot = system[k, k, f]
            square = pivot.real**2 + pivot.imag**2
            determinant[f] *= square
            reciprocal[f] = pivot.conjugate() * (1 / square)
        for j in range(k + 1, columns):
            for f in range(bins):
                system[k, j, f] *= reciprocal[f]
            for i in range(size):
                if i != k:
                    for f in range(bins):
                        system[i, j, f] -= system[i, k, f] * system[k, j, f]
    return determinant
