"""Algebra on stacks of Hermitian matrices, (source, row, column, bin), and their packed form."""

import math
from collections.abc import Callable

import numpy as np

from bsscli.dsp.spans import cut
from bsscli.kernels import matrices
from bsscli.kernels.lanes import LANES, scratch
from bsscli.kernels.threads import parallel_map

LOADING = 1e-4  # of the mean eigenvalue, so that float32 can invert any sum of covariances
MEAN_STEPS = 4  # each doubles the digits
STRIP = 256  # bins whose matrices stay in the cache together


def pack(stack: np.ndarray) -> np.ndarray:
    """To float32 (..., row * column, bin), in which `tr(A B)` is a dot product."""
    packed = (stack.real + stack.imag).astype(np.float32, order="C")
    return packed.reshape(*stack.shape[:-3], -1, stack.shape[-1])


def unpack(packed: np.ndarray) -> np.ndarray:
    size = math.isqrt(packed.shape[-2])
    square = packed.reshape(*packed.shape[:-2], size, size, -1).astype(float)
    return square * (0.5 + 0.5j) + square.swapaxes(-2, -3) * (0.5 - 0.5j)


def to_blocks(stack: np.ndarray) -> np.ndarray:
    """Packed as the kernels want it: (block, source, entry, lane). Spare lanes repeat a bin."""
    packed = np.pad(pack(stack), ((0, 0), (0, 0), (0, -stack.shape[-1] % LANES)), "edge")
    blocks = scratch(np.float32, packed.shape[2] // LANES, *packed.shape[:2])
    blocks[:] = packed.reshape(*packed.shape[:2], -1, LANES).transpose(2, 0, 1, 3)
    return blocks


def from_blocks(blocks: np.ndarray, bins: int) -> np.ndarray:
    return unpack(blocks.transpose(1, 2, 0, 3).reshape(*blocks.shape[1:3], -1)[..., :bins])


def zeros_like(blocks: np.ndarray, wanted: bool = True) -> np.ndarray:
    """Room for sums of packed matrices. It is empty unless they are `wanted`."""
    zeros = scratch(np.float32, len(blocks) * wanted, *blocks.shape[1:-1])
    zeros.fill(0)
    return zeros


def over_strips(spectra: np.ndarray, work: Callable[[slice], None]) -> None:
    """Call `work` with strips of blocks, whose matrices stay in the cache together."""
    strips = cut([range(-(-spectra.shape[2] // LANES))], STRIP // LANES)
    parallel_map(work, [slice(strip.start, strip.stop) for strip in strips])


def mean_eigenvalue(stack: np.ndarray) -> np.ndarray:
    """(source, 1, 1, bin)"""
    return np.einsum("niif->nf", stack).real[:, None, None] / stack.shape[1]


def loaded(stack: np.ndarray, loading: float = LOADING) -> np.ndarray:
    """Made safely positive definite. A matrix of zeros becomes a multiple of the identity."""
    identity = np.eye(stack.shape[1])[:, :, None]
    return stack + (loading * mean_eigenvalue(stack) + 1e-20) * identity


def size_of(stack: np.ndarray) -> np.ndarray:
    """The geometric mean of the eigenvalues, (source, 1, 1, bin). Dividing gives determinant 1."""
    mean = mean_eigenvalue(stack)  # taken out first, to keep the determinant in range
    logs = np.array([matrices.log_determinant(matrix) for matrix in stack / mean])
    return mean * np.exp(logs / (2 * stack.shape[1]))[:, None, None]


def normalised(stack: np.ndarray, loading: float = LOADING) -> np.ndarray:
    """Loaded, and scaled to determinant 1."""
    stack = loaded(stack, loading)
    return stack / size_of(stack)


def inverse(stack: np.ndarray) -> np.ndarray:
    return np.array([matrices.inverse(matrix) for matrix in stack])


def transform(rows: np.ndarray, stack: np.ndarray) -> np.ndarray:
    """`rows H rowsᴴ`, with rows for each source or (row, column, bin) for all."""
    each = np.broadcast_to(rows, (len(stack), *rows.shape[-3:]))
    return np.array([matrices.transform(*pair) for pair in zip(each, stack, strict=True)])


def geometric_mean(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The positive definite X with `X a⁻¹ X = b`, for a and b that are roughly in proportion.

    It is the common limit of repeated arithmetic and harmonic means.
    """
    balance = np.sqrt(size_of(b) / size_of(a))
    a, b = a * balance, b / balance
    for _ in range(MEAN_STEPS - 1):
        middle = (a + b) / 2
        harmonic = [
            matrices.multiply(left, matrices.solve(mean, right))
            for left, mean, right in zip(a, middle, b, strict=True)
        ]
        a, b = middle, np.array(harmonic)
    return (a + b + (a + b).conj().swapaxes(1, 2)) / 4
