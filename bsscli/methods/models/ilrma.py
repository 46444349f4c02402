"""ILRMA (Kitamura, Ono, Sawada, Kameoka and Saruwatari 2016): the variance is of low rank.

`R = V @ U`, with activations `V` (frame, basis) and bases `U` (basis, bin). With `E = R`,

    U *= sqrt( V' @ (P / (E R))  /  V' @ (1 / R) )
    V *= sqrt( (P / (E R)) @ U'  /  (1 / R) @ U' )

The other members of the family override the pieces in which they differ.
"""

import numpy as np

from bsscli.methods.models.base import VARIANCE_FLOOR, Params, Seed, SourceModel
from bsscli.methods.models.low_rank import LowRank


class Ilrma(SourceModel):
    dtype: type[np.floating] = np.float32
    exponent = 0.5  # of the multiplicative step

    def __init__(self, params: Params, shape: tuple[int, int], seed: Seed) -> None:
        super().__init__(params, shape, seed)
        frames, bins = shape
        self.domain = params.get("p", 2)  # R models |y|^p
        self.floor = VARIANCE_FLOOR ** (self.domain / 2)
        self._nmf = nmf = LowRank(
            self.rng.uniform(0.1, 1, (frames, params["bases"])).astype(self.dtype),
            self.rng.uniform(0.1, 1, (params["bases"], bins)).astype(self.dtype),
            self.floor,
        )
        self.activations, self.bases, self.low_rank = nmf.activations, nmf.bases, nmf.product

    def update(self, power: np.ndarray) -> np.ndarray:
        sums = self._nmf.bases_sums(power, self.variance_given)
        self._step(self.bases, self.bases_step(*sums))
        sums = self._nmf.activations_sums(power, self.variance_given)
        self._step(self.activations, self.activations_step(*sums))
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

    def _step(self, factor: np.ndarray, step: np.ndarray) -> None:
        # A factor that reached zero could never grow again, and denormal numbers are slow.
        np.maximum(factor * step, 1e-6 * self.floor, out=factor)
        self._nmf.multiply()
