"""ILRMA (Kitamura, Ono, Sawada, Kameoka and Saruwatari 2016): the variance is of low rank.

`R = V @ U`, with activations `V` (frame, basis) and bases `U` (basis, bin). With `E = R`,

    U *= sqrt( V' @ (P / (E R))  /  V' @ (1 / R) )
    V *= sqrt( (P / (E R)) @ U'  /  (1 / R) @ U' )

The other members of the family override the pieces in which they differ.
"""

from functools import reduce

import numpy as np

from bsscli.kernels.likelihood import nmf_terms
from bsscli.kernels.threads import parallel_map, pieces
from bsscli.methods.models.base import VARIANCE_FLOOR, Params, Seed, SourceModel


class Ilrma(SourceModel):
    activations: np.ndarray
    bases: np.ndarray
    low_rank: np.ndarray
    dtype: type[np.floating] = np.float32
    exponent = 0.5  # of the multiplicative step

    def __init__(self, params: Params, shape: tuple[int, int], seed: Seed) -> None:
        super().__init__(params, shape, seed)
        frames, bins = shape
        self.domain = params.get("p", 2)  # R models |y|^p
        self.floor = VARIANCE_FLOOR ** (self.domain / 2)
        self.activations = self.rng.uniform(0.1, 1, (frames, params["bases"])).astype(self.dtype)
        self.bases = self.rng.uniform(0.1, 1, (params["bases"], bins)).astype(self.dtype)
        self._blocks = pieces(frames, 2 * bins)  # of frames, small enough to stay in the cache
        self.low_rank = np.empty(shape, self.dtype)
        self._multiply(slice(None))

    def update(self, power: np.ndarray) -> np.ndarray:
        def bases_sums(block: slice) -> np.ndarray:
            return self.activations[block].T @ self._terms(power, block)

        def update_activations(block: slice) -> None:
            self._multiply(block)
            sums = self._terms(power, block) @ self.bases.T
            self._step(self.activations[block], self.activations_step(*sums))
            self._multiply(block)

        self._step(
            self.bases, self.bases_step(*reduce(np.add, parallel_map(bases_sums, self._blocks)))
        )
        parallel_map(update_activations, self._blocks)
        self.variance = self.variance_given(power, self.low_rank)
        return self.variance

    def settle(self, power: np.ndarray, steps: int) -> None:
        for _ in range(steps):
            self.update(power)

    def rescale(self, gain: float) -> None:
        for scaled in (self.bases, self.low_rank):
            scaled *= gain ** (self.domain / 2)

    def variance_given(self, power: np.ndarray, low_rank: np.ndarray) -> np.ndarray:
        return low_rank

    def bases_step(self, numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
        return (numerator / denominator) ** self.exponent

    def activations_step(self, numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
        return (numerator / denominator) ** self.exponent

    def _terms(self, power: np.ndarray, block: slice) -> np.ndarray:
        power, low_rank = power[block], self.low_rank[block]
        return nmf_terms(power, self.variance_given(power, low_rank), low_rank)

    def _step(self, factor: np.ndarray, step: np.ndarray) -> None:
        # A factor that reached zero could never grow again, and denormal numbers are slow.
        np.maximum(factor * step, 1e-6 * self.floor, out=factor)

    def _multiply(self, block: slice) -> None:
        np.matmul(self.activations[block], self.bases, out=self.low_rank[block])
        self.low_rank[block] += self.floor
