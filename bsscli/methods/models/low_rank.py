"""The factors of an NMF, `R = V @ U + floor`, and the products that its updates need.

BLAS is twice as quick on small blocks of frames. NumPy takes a *stack* of such blocks in one call,
and few calls keep threads from waiting for Python. The last block is filled up with zeros.
"""

from collections.abc import Callable
from functools import reduce

import numpy as np

from bsscli.kernels.likelihood import fill_nmf_terms
from bsscli.kernels.threads import parallel_map, pieces

BLOCK_VALUES = 85_000

# The variance E of some frames, given their power and their R.
VarianceRule = Callable[[np.ndarray, np.ndarray], np.ndarray]


class LowRank:
    """Change `activations` and `bases` in place, and `multiply` brings `product` up to date."""

    def __init__(self, activations: np.ndarray, bases: np.ndarray, floor: float) -> None:
        (frames, count), bins = activations.shape, bases.shape[1]
        # With fewer frames than this, a block's sums would take more memory than the block.
        blocks = -(-frames // max(BLOCK_VALUES // bins, 2 * count))
        self._length = -(-frames // blocks)
        self._stacks = pieces(blocks, self._length * bins // 2)
        self._v = np.zeros((blocks, self._length, count + 1), bases.dtype)
        self._u = np.vstack([bases, np.full_like(bases[0], floor)])  # a last basis adds the floor
        self._r = np.empty((blocks, self._length, bins), bases.dtype)
        _by_frame(self._v)[:frames] = np.column_stack([activations, np.ones(frames)])

        self.activations = _by_frame(self._v)[:frames, :-1]  # V: (frame, basis)
        self.bases = self._u[:-1]  # U: (basis, bin)
        self.product = _by_frame(self._r)[:frames]  # R: (frame, bin)
        self.multiply()

    def multiply(self) -> None:
        parallel_map(lambda s: np.matmul(self._v[s], self._u, out=self._r[s]), self._stacks)

    def bases_sums(self, power: np.ndarray, rule: VarianceRule) -> np.ndarray:
        """`V' @ (P / (E R))` and `V' @ (1 / R)`: (2, basis, bin)."""

        def sums(stack: slice) -> np.ndarray:
            return (self._v[stack, :, :-1].mT @ self._terms(power, rule, stack)).sum(axis=1)

        return reduce(np.add, parallel_map(sums, self._stacks))

    def activations_sums(self, power: np.ndarray, rule: VarianceRule) -> np.ndarray:
        """`(P / (E R)) @ U'` and `(1 / R) @ U'`: (2, frame, basis)."""
        sums = parallel_map(lambda s: self._terms(power, rule, s) @ self.bases.T, self._stacks)
        return _by_frame(np.concatenate(sums, axis=1))[:, : len(power)]

    def _terms(self, power: np.ndarray, rule: VarianceRule, stack: slice) -> np.ndarray:
        """(2, block, frame, bin)"""
        frames = slice(stack.start * self._length, stack.stop * self._length)
        power, product = power[frames], self.product[frames]
        terms = np.empty((2, *self._r[stack].shape), product.dtype)
        fill_nmf_terms(power, rule(power, product), product, terms)
        return terms


def _by_frame(blocks: np.ndarray) -> np.ndarray:
    """(..., block, frame, column) seen as (..., frame, column)."""
    return blocks.reshape(*blocks.shape[:-3], -1, blocks.shape[-1])
