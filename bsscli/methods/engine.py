"""The one loop: source models and a demixing update take turns.

Together they lower `Σ model cost - log |det D|²`, averaged over frames and bins.
"""

from collections.abc import Sequence

import numpy as np

from bsscli.kernels import matrices
from bsscli.kernels.covariances import weighted_covariances
from bsscli.kernels.demixing import demix
from bsscli.kernels.planes import zero_planes
from bsscli.kernels.threads import parallel_map
from bsscli.methods.mixture import Mixture
from bsscli.methods.models.base import SourceModel
from bsscli.methods.updates import Update


class Engine:
    """A demixing `D` (row, channel, bin) of one mixture, and the outputs `y = D x`.

    The first `sources` rows are the sources. Any more are background: stationary Gaussian noise,
    which the updates keep uncorrelated with the sources (OverIVA's orthogonal constraint).

    Covariances are taken of the outputs, not of the microphones. Outputs are nearly uncorrelated,
    so float32 is enough however alike the microphones are.
    """

    def __init__(self, mixture: Mixture, rows: np.ndarray) -> None:
        self.mixture = mixture
        self.sources = len(rows)
        self.demixing = np.concatenate([rows, mixture.background_rows(rows)])
        self.outputs = zero_planes(len(self.demixing), *mixture.shape)
        self.power = np.empty((len(self.demixing), *mixture.shape), np.float32)  # |y|²
        self._level = np.empty((*self.power.shape[:2], 1), np.float32)  # its mean over bins
        self._log_determinant = 0.0  # since the start

    @property
    def rows(self) -> np.ndarray:
        """The sources' part of the demixing, as a view."""
        return self.demixing[: self.sources]

    def iterate(
        self, models: Sequence[SourceModel], update: Update, *, rescale: bool = True
    ) -> float:
        """One iteration. Returns the cost between the models' update and the demixing's."""

        gains = self.rescale() if rescale else [1.0] * self.sources
        power = self.power if models[0].sees_bins else self._level
        noise = self._demix_into(power)
        variances, cost = _update_models(models, power, gains)
        covariances = list(weighted_covariances(self.outputs, variances, noise))
        cost -= self._log_determinant
        if background_rows := len(self.demixing) - self.sources:
            background = matrices.transform(self.demixing, self.mixture.covariance)
            covariances += [background] * background_rows
            cost += background[self.sources :, self.sources :].trace().real.mean()

        step = update(covariances, self.sources)
        self.demixing = matrices.multiply(step, self.demixing)
        self._log_determinant += matrices.log_determinant(step).mean()
        return float(cost)

    def rescale(self) -> list[float]:
        """Bring each source to mean power 1, where floors and scales are set. Returns the gains."""
        gains = 1 / matrices.output_power(self.rows, self.mixture.covariance).mean(axis=1)
        self.rows[:] *= np.sqrt(gains)[:, None, None]
        self._log_determinant += np.log(gains).sum()
        return gains.tolist()

    def demix(self) -> None:
        """Bring `outputs` and `power` up to date."""
        self._demix_into(self.power)

    def _demix_into(self, power: np.ndarray) -> np.ndarray:
        """Returns the covariance of the assumed noise in the outputs."""
        noise = matrices.multiply(self.demixing, matrices.adjoint(self.demixing))
        noise *= self.mixture.noise
        demix(self.demixing, self.mixture.planes, noise.diagonal().real.T, self.outputs, power)
        return noise


def _update_models(
    models: Sequence[SourceModel], power: np.ndarray, gains: list[float]
) -> tuple[Sequence[np.ndarray], float]:
    """Each source's variance, and the sum of their costs."""

    def update(n: int) -> tuple[np.ndarray, float]:
        models[n].rescale(gains[n])
        return models[n].update(power[n]), models[n].cost(power[n])

    each = parallel_map if models[0].sees_bins else map  # a thread takes longer to wake
    variances, costs = zip(*each(update, range(len(models))), strict=True)
    return variances, sum(costs)
