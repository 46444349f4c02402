"""ILRMA with a penalty on its factors.

The priors are the published ones; their exact form and these updates are reconstructed.
"""

import numpy as np

from bsscli.kernels.threads import pieces
from bsscli.methods.models.ilrma import Ilrma

NEWTON_STEPS = 8


class MinimumVolumeIlrma(Ilrma):
    """mILRMA (Wang, Guan and Zhang 2021): adds `γ log det(U U' + μI)` to the cost."""

    weight: float | None = None

    def settle(self, power: np.ndarray, steps: int) -> None:
        if self.weight is None:  # γ is relative to the starting cost; set again, it would run away
            self.variance = self.low_rank
            likelihood = abs(super().cost(power)) * power.size
            self.weight = self.params["gamma"] * likelihood / max(abs(self._log_volume()), 1)
        super().settle(power, steps)

    def bases_step(self, numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
        slope = self.weight * np.linalg.inv(self._gram())
        cubic = 2 * np.abs(slope) @ self.bases
        return positive_root(cubic, denominator - 4 * np.maximum(-slope, 0) @ self.bases, numerator)

    def cost(self, power: np.ndarray) -> float:
        return super().cost(power) + (self.weight or 0) * self._log_volume() / power.size

    def _gram(self) -> np.ndarray:
        bases = self.bases.astype(float)
        return bases @ bases.T + self.params["mu"] * np.eye(len(bases))

    def _log_volume(self) -> float:
        return float(np.linalg.slogdet(self._gram())[1])


class DisjointIlrma(Ilrma):
    """dILRMA (Wang and Guan 2024): adds `ρ ΣU² + μ ΣV` to the cost."""

    def bases_step(self, numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
        return positive_root(2 * self.params["rho"] * self.bases, denominator, numerator)

    def activations_step(self, numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
        return super().activations_step(numerator, denominator + self.params["mu"])

    def cost(self, power: np.ndarray) -> float:
        penalty = self.params["rho"] * np.square(self.bases).sum()
        penalty += self.params["mu"] * self.activations.sum()
        return super().cost(power) + float(penalty) / power.size


def positive_root(cubic: np.ndarray, square: np.ndarray, constant: np.ndarray) -> np.ndarray:
    """The one z > 0 with `cubic z³ + square z² = constant`, for cubic >= 0 and constant > 0."""
    root: np.ndarray = np.empty(constant.shape)
    # In strips, so that the float64 copies stay small.
    for strip in pieces(root.shape[-1], 8 * root[..., 0].size):
        root[..., strip] = _descend(*(term[..., strip] for term in (cubic, square, constant)))
    return root


def _descend(cubic: np.ndarray, square: np.ndarray, constant: np.ndarray) -> np.ndarray:
    a, b, c = (term.astype(float) for term in (cubic, square, constant))
    # Both starts lie above the root, where the function is convex: Newton only descends.
    with np.errstate(divide="ignore", invalid="ignore"):
        z = np.fmin(np.maximum(-b / a, 0) + np.cbrt(c / a), np.sqrt(c / b))
    for _ in range(NEWTON_STEPS):
        z -= ((a * z + b) * z * z - c) / ((3 * a * z + 2 * b) * z)
    return z
