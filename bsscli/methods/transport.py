"""Unbalanced entropic optimal transport between masses that lie at their own values on a line.

This is Algorithm 1 of Wang, Guan, Dobigeon and Chen (2025). For each row of `a` and `b`, the plan
`Q` approaches the minimiser of

    Σ Q·C + (1/λ) Σ Q log Q + γ KL(Q 1 | a) + γ KL(Q' 1 | b)

with `C[f,g] = |a[f] - b[g]|`, or `|log a[f] - log b[g]|`. It is `diag(ξ) K diag(ν)`, with

    K = exp(-λC - 1),   φ = λγ / (λγ + 1),   ξ = 1 at first,
    ν = (b / K'ξ)^φ,  ξ = (a / Kν)^φ    in turn, ending on ν.

`K` is never formed: with the points sorted, a product with it takes one pass each way.
"""

from dataclasses import dataclass

import numpy as np

from bsscli.kernels.sinkhorn import LANES, TINY, level_sums, sinkhorn_marginal
from bsscli.kernels.sorting import sort_rows, unsort_rows


@dataclass(frozen=True)
class Transport:
    sharpness: float  # λ
    fidelity: float  # γ
    iterations: int
    logarithmic: bool

    @property
    def exponent(self) -> float:  # φ
        return self.sharpness * self.fidelity / (self.sharpness * self.fidelity + 1)

    def power_marginal(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """`Q' 1`, the plan's marginal on b's side, for float32 (row, point). O(F) a row."""
        marginal, points = np.empty_like(b), a.shape[1]
        for start in range(0, len(b), LANES):
            rows = np.arange(start, start + LANES).clip(max=len(b) - 1)  # spare lanes repeat a row
            masses, origins = sort_rows(np.hstack([a[rows], b[rows]]))  # (point, lane)
            in_order = sinkhorn_marginal(
                masses.ravel(), origins.ravel() >= points, *self._constants, self.iterations
            )
            marginal[rows] = unsort_rows(in_order.reshape(masses.shape), origins)[:, points:]
        return marginal

    def model_marginal_of_level(self, level: np.ndarray, b: np.ndarray) -> np.ndarray:
        """`Q 1` where every `a[f]` is `level` (row, 1). All rows of K are then alike: no sort."""
        phi, points = self.exponent, b.shape[1]
        sums = level_sums(level, b, *self._constants) * np.exp(phi - 1) + 1e-100
        xi = np.ones_like(sums)
        for _ in range(self.iterations):
            xi = ((level + TINY) / sums * (points * xi) ** phi) ** phi
        return xi * sums / (points * xi) ** phi

    @property
    def _constants(self) -> tuple[np.float32, np.float32, bool]:
        return np.float32(self.sharpness), np.float32(self.exponent), self.logarithmic
