"""What sources that keep still cannot explain of a run of signatures.

While N sources keep still, a cell's covariance in one bin is `Σ p[n] R[n] + noise`, where only the
powers `p` vary. So the signatures lie in N dimensions, whoever speaks and whatever the echo. Chance
puts them outside too, but differently in each cell. A move puts them outside in a way that lasts.
"""

from collections.abc import Sequence

import numpy as np

from bsscli.recipe.tracking.signatures import Signatures

LAGS = (2, 3, 4)  # cells; neighbours share an echo, so they agree even when nothing moves
WINDOW = 24  # cells over which a misfit must last
LEAST_VARIATION = 0.02  # keeps a shape that is nearly constant from explaining much by chance


class Misfit:
    def __init__(self, signatures: Signatures, cells: range, sources: int) -> None:
        self._signatures = signatures
        values, scales = signatures.of(cells)
        self._sizes = np.sqrt(np.einsum("fck,fck->fc", values, values))

        # Steady noise adds the same to each covariance, so it follows the signatures' scales.
        self._noise = scales.swapaxes(1, 2) @ values / ((scales**2).sum(axis=1)[:, None] + 1e-24)
        rest = values - scales * self._noise
        self._directions = np.linalg.eigh(rest.swapaxes(1, 2) @ rest)[1][..., -sources:]
        terms = np.concatenate([rest @ self._directions, scales], axis=2)
        del rest
        self._basis = terms / (np.linalg.norm(terms, axis=1, keepdims=True) + 1e-12)
        self._residual = self._outside(cells)  # (bin, cell, channel²)

    def distances(self, cells: range) -> np.ndarray:
        """The energy of any cells that the sources, where they are in these, do not explain."""
        residual = self._outside(cells)
        return np.einsum("fck,fck->c", residual, residual)

    def lasting(self, lags: Sequence[int] = LAGS) -> float:
        """The energy of the misfit that cells a second or two apart have in common."""
        return float(self._agreement(lags)[0].sum())

    def worst(self) -> float:
        """That, as a share of the signatures' energy, in the window where it is largest."""
        window = np.ones(min(WINDOW, self._sizes.shape[1]))
        shared, total = (np.convolve(terms, window, "valid") for terms in self._agreement(LAGS))
        return float((shared / (total + 1e-12)).max())

    def explained_by(self, shapes: np.ndarray) -> np.ndarray:
        """The energy that goes if the sources may change along each of (shape, cell) in time."""
        shapes = shapes.astype(np.float32)
        explained = np.zeros(len(shapes))
        for residual, basis in zip(self._residual, self._basis, strict=True):
            products = (basis[:, :, None] * residual[:, None]).reshape(len(basis), -1)
            moments = (shapes @ products).reshape(len(shapes), basis.shape[1], -1)
            variation = shapes**2 @ basis**2 - (shapes @ basis**2) ** 2
            explained += ((moments**2).sum(axis=2) / (variation + LEAST_VARIATION)).sum(axis=1)
        return explained

    def _outside(self, cells: range) -> np.ndarray:
        values, scales = self._signatures.of(cells)
        residual = values - scales * self._noise
        residual -= residual @ self._directions @ self._directions.swapaxes(1, 2)
        return residual

    def _agreement(self, lags: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """For each cell: its product with earlier ones, in misfit and in size."""
        residual, basis, sizes = self._residual, self._basis, self._sizes
        # The fit itself sets residuals against each other, by their variance times its hat matrix.
        freedom = (1 - np.einsum("fcn,fcn->fc", basis, basis)).clip(0.1)
        variance = (np.einsum("fck,fck->fc", residual, residual) / freedom).mean(axis=1)
        shared, total = np.zeros((2, sizes.shape[1]))
        for lag in lags:
            shared[lag:] += np.einsum("fck,fck->c", residual[:, lag:], residual[:, :-lag])
            shared[lag:] += variance @ np.einsum("fcn,fcn->fc", basis[:, lag:], basis[:, :-lag])
            total[lag:] += np.einsum("fc,fc->c", sizes[:, lag:], sizes[:, :-lag])
        return shared, total
