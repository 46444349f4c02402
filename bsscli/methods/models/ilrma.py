"""ILRMA (Kitamura, Ono, Sawada, Kameoka and Saruwatari 2016): the variance is of low rank.

`R = V @ U`, with activations `V` (frame, basis) and bases `U` (basis, bin). With `E = R`,

    U *= sqrt( V' @ (P / (E R))  /  V' @ (1 / R) )
    V *= sqrt( (P / (E R)) @ U'  /  (1 / R) @ U' )

The other members of the family override the pieces in which they differ.
"""

import numpy as np

from bsscli.kernels.nmf import nmf_product, nmf_sums
from bsscli.methods.models.base import VARIANCE_FLOOR, Params, Seed, SourceModel


class Ilrma(SourceModel):
    dtype: type[np.floating] = np.float32
    exponent = 0.5  # of the multiplicative step

    def __init__(self, params: Params, shape: tuple[int, int], seed: Seed) -> None:
        super().__init__(params, shape, seed)
        frames, bins = shape
        self.domain = params.get("p", 2)  # R models |y|^p
        self.floor = VARIANCE_FLOOR ** (self.domain / 2)
        self.activations = self.rng.uniform(0.1, 1, (frames, params["bases"])).astype(self.dtype)
        self.bases = self.rng.uniform(0.1, 1, (params["bases"], bins)).astype(self.dtype)
        self._product, self._is_stale = np.empty(shape, self.dtype), True

    @property
    def low_rank(self) -> np.ndarray:
        """`R`, multiplied out only when it is asked for."""
        if self._is_stale:
            nmf_product(self.activations, self.bases, self.floor, self._product)
            self._is_stale = False
        return self._product

    def update(self, power: np.ndarray) -> np.ndarray:
        self.settle(power, 1)
        self.variance = self.variance_given(power)
        return self.variance

    def settle(self, power: np.ndarray, steps: int) -> None:
        for _ in range(steps):
            self._step(self.bases, self.bases_step(*self._sums(power, for_bases=True)))
            self._step(self.activations, self.activations_step(*self._sums(power, for_bases=False)))

    def rescale(self, gain: float) -> None:
        self.bases *= gain ** (self.domain / 2)
        self._is_stale = True

    def variance_given(self, power: np.ndarray) -> np.ndarray:
        return self.low_rank

    def target(self, power: np.ndarray) -> np.ndarray:
        """`P R / E`: what `R` is fitted to, as if the source were Gaussian."""
        return power

    def bases_step(self, numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
        return (numerator / denominator) ** self.exponent

    def activations_step(self, numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
        return (numerator / denominator) ** self.exponent

    def _step(self, factor: np.ndarray, step: np.ndarray) -> None:
        # A factor that reached zero could never grow again, and denormal numbers are slow.
        np.maximum(factor * step, 1e-6 * self.floor, out=factor)
        self._is_stale = True

    def _sums(self, power: np.ndarray, *, for_bases: bool) -> np.ndarray:
        factors = self.activations, self.bases
        return nmf_sums(self.target(power), *factors, self.floor, for_bases=for_bases)
