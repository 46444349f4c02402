"""ILRMA with sources whose tails are heavier than a Gaussian's, so that outliers count for less."""

import numpy as np

from bsscli.kernels.likelihood import raised
from bsscli.methods.models.base import Params, Seed
from bsscli.methods.models.ilrma import Ilrma


class _HeavyTailed(Ilrma):
    def target(self, power: np.ndarray) -> np.ndarray:
        return self.low_rank * (power / self.variance_given(power))


class StudentIlrma(_HeavyTailed):
    """t-ILRMA (Mogami and others 2017): `E = (ν R^(2/p) + 2P) / (ν + 2)`."""

    dtype = np.float64  # |y|^p at the paper's p = 10 does not fit in float32

    def __init__(self, params: Params, shape: tuple[int, int], seed: Seed) -> None:
        super().__init__(params, shape, seed)
        self.freedom = params["nu"]
        self.exponent = self.domain / (self.domain + 2)

    def variance_given(self, power: np.ndarray) -> np.ndarray:
        variance = self._dispersion()
        variance *= self.freedom / (self.freedom + 2)
        variance += 2 / (self.freedom + 2) * power
        return variance

    def cost(self, power: np.ndarray) -> float:
        scale = self._dispersion()
        tail = (1 + self.freedom / 2) * np.log1p(2 / self.freedom * power / scale)
        return float(tail.mean() + np.log(scale).mean())

    def _dispersion(self) -> np.ndarray:
        """σ² = R^(2/p)."""
        return raised(self.low_rank, 2 / self.domain)


class GgdIlrma(_HeavyTailed):
    """GGD-ILRMA (Kitamura and others 2018): a generalised Gaussian source of shape β."""

    def __init__(self, params: Params, shape: tuple[int, int], seed: Seed) -> None:
        super().__init__(params, shape, seed)
        self.beta = params["beta"]
        self.exponent = self.domain / (self.beta + self.domain)

    def variance_given(self, power: np.ndarray) -> np.ndarray:
        """`(2/β) |y|^(2-β) R^(β/p)`."""
        variance = raised(self.low_rank, self.beta / self.domain)
        variance *= raised(power, 1 - self.beta / 2)
        variance *= 2 / self.beta
        return variance

    def cost(self, power: np.ndarray) -> float:
        misfit = 2 / self.beta * (power / self.variance).mean()  # |y|^β / R^(β/p)
        return float(misfit + 2 / self.domain * np.log(self.low_rank).mean())
