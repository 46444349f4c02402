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

from bsscli.kernels.sinkhorn import ROWS, TINY, level_sums, sinkhorn_marginal
from bsscli.kernels.threads import parallel_map, pieces


@dataclass(frozen=True)
class Transport:
    sharpness: float  # λ
    fidelity: float  # γ
    iterations: int
    logarithmic: bool
    scale: float = 1  # by which `a` and `b` are multiplied first

    @property
    def exponent(self) -> float:  # φ
        return self.sharpness * self.fidelity / (self.sharpness * self.fidelity + 1)

    def power_marginal(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """`Q' 1`, the plan's marginal on b's side, for float32 (row, point). O(F) a row."""
        return self._marginal(a, b, 2 * self.iterations + 1)

    def model_marginal(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """`Q 1`, the marginal on a's side."""
        return self._marginal(a, b, 2 * self.iterations + 2)

    def model_marginal_of_level(self, level: np.ndarray, b: np.ndarray) -> np.ndarray:
        """`Q 1` where every `a[f]` is `level` (row, 1). All rows of K are then alike: no sort."""
        phi, points = self.exponent, b.shape[1]
        parts = parallel_map(
            lambda rows: level_sums(level[rows], b[rows], *self._constants), pieces(*b.shape)
        )
        sums = np.concatenate(parts) * np.exp(phi - 1) + 1e-100
        xi = np.ones_like(sums)
        for _ in range(self.iterations):
            xi = ((self.scale * level + TINY) / sums * (points * xi) ** phi) ** phi
        return xi * sums / (points * xi) ** phi

    def _marginal(self, a: np.ndarray, b: np.ndarray, steps: int) -> np.ndarray:
        marginal = np.empty_like(b)

        def fill(rows: slice) -> None:
            sinkhorn_marginal(a[rows], b[rows], *self._constants, steps, marginal[rows])

        parallel_map(fill, pieces(len(b), 4 * b.shape[1], ROWS))
        return marginal

    @property
    def _constants(self) -> tuple[float, float, float, bool]:
        return float(self.scale), float(self.sharpness), self.exponent, self.logarithmic
