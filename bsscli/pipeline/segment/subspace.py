"""What sources that keep still cannot explain of a run of spatial features.

While N sources keep still, a cell's covariance in one bin is `Σ p[n] R[n] + noise`, where only the
powers `p` vary. So the features lie in N dimensions, whoever speaks and whatever the room. Chance
puts them outside too, but differently in each cell. A move puts them outside in a way that lasts.
"""

from collections.abc import Sequence

import numpy as np

from bsscli.pipeline.segment.spatial_features import SpatialFeatures

LAGS = (2, 3, 4)  # cells; neighbours share reverberation, so they agree even when nothing moves
TURN_LAGS = (8, 9, 10)  # about the time after which someone else speaks
WINDOW = 24  # cells over which a residual must last
LEAST_VARIATION = 0.02  # keeps a shape that is nearly constant from explaining much by chance


class SubspaceResidual:
    def __init__(self, features: SpatialFeatures, cells: range, sources: int) -> None:
        self._features = features
        values, scales = features.of(cells)
        self._sizes = np.sqrt(np.einsum("fck,fck->fc", values, values))

        # Steady noise adds the same to each covariance, so it follows the features' scales.
        self._noise = scales.swapaxes(1, 2) @ values / ((scales**2).sum(axis=1)[:, None] + 1e-24)
        rest = values - scales * self._noise
        self._directions = np.linalg.eigh(rest.swapaxes(1, 2) @ rest)[1][..., -sources:]
        terms = np.concatenate([rest @ self._directions, scales], axis=2)
        del rest
        talkers = values @ self._directions
        self._talkers = talkers / (np.linalg.norm(talkers, axis=2, keepdims=True) + 1e-12)
        self._basis = terms / (np.linalg.norm(terms, axis=1, keepdims=True) + 1e-12)
        self._residual = self._outside(cells)  # (bin, cell, channel²)

    def distances(self, cells: range) -> np.ndarray:
        """The energy of any cells that the sources, where they are in these, do not explain."""
        residual = self._outside(cells)
        return np.einsum("fck,fck->c", residual, residual)

    def lasting(self) -> float:
        """The energy of the residual that a talker's cells, some seconds apart, have in common."""
        return float(self._agreement(LAGS)[0].sum())

    def across_turns(self) -> float:
        """The same for cells a turn of speech apart, whoever speaks in them."""
        return float(self._agreement(TURN_LAGS, by_talker=False)[0].sum())

    def worst(self) -> float:
        """That, as a share of the features' energy, in the window where it is largest."""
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
        values, scales = self._features.of(cells)
        residual = values - scales * self._noise
        residual -= residual @ self._directions @ self._directions.swapaxes(1, 2)
        return residual

    def _agreement(
        self, lags: Sequence[int], by_talker: bool = True
    ) -> tuple[np.ndarray, np.ndarray]:
        """For each cell: its product with earlier ones, in residual and in size."""
        residual, basis, sizes = self._residual, self._basis, self._sizes
        # The fit itself sets residuals against each other, by their variance times its hat matrix.
        freedom = (1 - np.einsum("fcn,fcn->fc", basis, basis)).clip(0.1)
        variance = (np.einsum("fck,fck->fc", residual, residual) / freedom).mean(axis=1)
        shared, total = np.zeros((2, sizes.shape[1]))
        for lag in lags:
            weights = _products(self._talkers, lag).clip(0) ** 2 if by_talker else 1
            products = _products(residual, lag) + variance[:, None] * _products(basis, lag)
            shared[lag:] += (weights * products).sum(axis=0)
            total[lag:] += (weights * sizes[:, lag:] * sizes[:, :-lag]).sum(axis=0)
        return shared / len(lags), total / len(lags)


def _products(vectors: np.ndarray, lag: int) -> np.ndarray:
    """Of each (bin, cell, any) with the one `lag` cells before it."""
    return np.einsum("fck,fck->fc", vectors[:, lag:], vectors[:, :-lag])
