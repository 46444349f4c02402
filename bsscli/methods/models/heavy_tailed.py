"""ILRMA with sources whose tails are heavier than a Gaussian's, so that outliers count for less."""

import numpy as np

from bsscli.methods.models.base import Params, Seed
from bsscli.methods.models.ilrma import Ilrma


class StudentIlrma(Ilrma):
    """t-ILRMA (Mogami and others 2017): `E = (ν R^(2/p) + 2P) / (ν + 2)`."""

    dtype = np.float64  # |y|^p at the paper's p = 10 does not fit in float32

    def __init__(self, params: Params, shape: tuple[int, int], seed: Seed) -> None:
        super().__init__(params, shape, seed)
        self.freedom = params["nu"]
        self.exponent = self.domain / (self.domain + 2)

    def variance_given(self, power: np.ndarray, low_rank: np.ndarray) -> np.ndarray:
        return (self.freedom * self._dispersion(low_rank) + 2 * power) / (self.freedom + 2)

    def cost(self, power: np.ndarray) -> float:
        scale = self._dispersion(self.low_rank)
        tail = (1 + self.freedom / 2) * np.log1p(2 / self.freedom * power / scale)
        return float(tail.mean() + np.log(scale).mean())

    def _dispersion(self, low_rank: np.ndarray) -> np.ndarray:
        """σ² = R^(2/p)."""
        return np.exp(2 / self.domain * np.log(low_rank)).astype(np.float32)


class GgdIlrma(Ilrma):
    """GGD-ILRMA (Kitamura and others 2018): a generalised Gaussian source of shape β."""

    def __init__(self, params: Params, shape: tuple[int, int], seed: Seed) -> None:
        super().__init__(params, shape, seed)
        self.beta = params["beta"]
        self.exponent = self.domain / (self.beta + self.domain)

    def variance_given(self, power: np.ndarray, low_rank: np.ndarray) -> np.ndarray:
        """`(2/β) |y|^(2-β) R^(β/p)`."""
        logarithm = (1 - self.beta / 2) * np.log(power)
        logarithm += self.beta / self.domain * np.log(low_rank)
        return 2 / self.beta * np.exp(logarithm)

    def cost(self, power: np.ndarray) -> float:
        misfit = 2 / self.beta * (power / self.variance).mean()  # |y|^β / R^(β/p)
        return float(misfit + 2 / self.domain * np.log(self.low_rank).mean())
