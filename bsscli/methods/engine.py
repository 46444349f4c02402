"""The one loop: source models and a demixing update take turns.

Together they lower `Σ model cost - log |det D|²`, averaged over frames and bins.
"""

from collections.abc import Callable, Sequence

import numpy as np

from bsscli.kernels import matrices
from bsscli.kernels.covariances import weighted_covariances
from bsscli.kernels.demixing import demix
from bsscli.kernels.few_channels import FEW
from bsscli.kernels.fused import improve_and_demix
from bsscli.kernels.lanes import WIDEST
from bsscli.kernels.threads import parallel_map, pieces
from bsscli.methods.mixture import Mixture
from bsscli.methods.models.base import SourceModel
from bsscli.methods.updates import TURNS, Update

# Adds to the covariances that an `Update` takes, given their bins and the demixing there.
Penalty = Callable[[np.ndarray, slice, np.ndarray], None]


class Engine:
    """A demixing `D` (row, channel, bin) of one mixture, whose outputs are `y = D x`.

    The first `sources` rows are the sources. Any more are background: stationary Gaussian noise,
    which the updates keep uncorrelated with the sources (OverIVA's orthogonal constraint).

    Covariances are taken of the outputs, not of the microphones. Outputs are nearly uncorrelated,
    so float32 is enough however alike the microphones are.
    """

    def __init__(self, mixture: Mixture, rows: np.ndarray) -> None:
        self.mixture = mixture
        self.sources = len(rows)
        self.demixing = np.ascontiguousarray(
            np.concatenate([rows, mixture.background_rows(rows)]), complex
        )
        self.power = np.empty((len(self.demixing), *mixture.shape), np.float32)  # |y|²
        self.penalty: Penalty | None = None
        self._level = np.empty((self.sources, mixture.frames, 1), np.float32)  # its mean over bins
        self._log_determinant = 0.0  # since the start
        # Whether the last fused step left `power` or else `_level`, and for which demixing.
        self._demixed: tuple[bool, bytes] | None = None

    @property
    def rows(self) -> np.ndarray:
        """The sources' part of the demixing, as a view."""
        return self.demixing[: self.sources]

    def iterate(
        self, models: Sequence[SourceModel], update: Update, *, rescale: bool = True
    ) -> float:
        """One iteration. Returns the cost between the models' update and the demixing's."""
        mixture, size, sees_bins = self.mixture, len(self.demixing), models[0].sees_bins
        power = self.power[: self.sources] if sees_bins else self._level
        if not self._has_power(sees_bins):
            demix(self.rows, mixture.blocks, mixture.noise, power)
        self._demixed = None
        variances, gains, cost = _update_models(models, power, rescale)
        self._scale(gains)
        cost -= self._log_determinant

        is_few = self.sources == mixture.channels <= FEW and len({v.shape for v in variances}) == 1
        if is_few and update in TURNS and not self.penalty:
            self._log_determinant += improve_and_demix(
                self.demixing,
                mixture.blocks,
                mixture.noise,
                variances,
                TURNS[update](size, size),
                power,
            )
            self._demixed = sees_bins, self.demixing.tobytes()
            return float(cost)

        strips = pieces(mixture.bins, 2 * size**3, 2 * WIDEST)
        results = parallel_map(lambda strip: self._improve(strip, variances, update), strips)
        background_cost, log_determinant = (
            sum(each) / mixture.bins for each in zip(*results, strict=True)
        )
        self._log_determinant += log_determinant
        return float(cost + background_cost)

    def settle(self, models: Sequence[SourceModel], steps: int) -> None:
        """Let the models catch up with the outputs as they are."""
        self.demix()
        self._demixed = None

        def settle(n: int) -> float:
            gain = _scale_to_1(self.power[n])
            models[n].settle(self.power[n], steps)
            return gain

        self._scale(parallel_map(settle, range(self.sources)))

    def demix(self) -> None:
        """Bring `power` up to date."""
        if not self._has_power(sees_bins=True):
            demix(self.demixing, self.mixture.blocks, self.mixture.noise, self.power)

    def _has_power(self, sees_bins: bool) -> bool:
        return self._demixed is not None and self._demixed == (sees_bins, self.demixing.tobytes())

    def _scale(self, gains: Sequence[float]) -> None:
        self.rows.view(float)[:] *= np.sqrt(gains)[:, None, None]
        self._log_determinant += np.log(gains).sum()

    def _improve(
        self, strip: slice, variances: Sequence[np.ndarray], update: Update
    ) -> tuple[float, float]:
        """Update some bins. Returns their background's cost before, and their step's log |det|²."""
        mixture, demixing = self.mixture, self.demixing[..., strip].copy()
        if has_background := len(demixing) > self.sources:
            variances = [*variances, np.ones((mixture.frames, 1), np.float32)]
        covariances = weighted_covariances(
            self.demixing, mixture.blocks, mixture.noise, variances, strip
        )
        background = covariances[-1, self.sources :, self.sources :]
        cost = background.trace().real.sum() if has_background else 0.0
        if self.penalty:
            self.penalty(covariances, strip, demixing)
        step = update(covariances, self.sources)
        self.demixing[..., strip] = matrices.multiply(step, demixing)
        return cost, matrices.log_determinant(step).sum()


def _scale_to_1(power: np.ndarray) -> float:
    """To the mean power at which floors and scales are set. Returns the gain."""
    gain = 1 / float(np.einsum("tf->t", power).sum(dtype=float) / power.size)
    power *= gain
    return gain


def _update_models(
    models: Sequence[SourceModel], power: np.ndarray, rescale: bool
) -> tuple[Sequence[np.ndarray], Sequence[float], float]:
    """Each source's variance and the gain that its power got, and the sum of their costs."""

    def update(n: int) -> tuple[np.ndarray, float, float]:
        models[n].rescale(gain := _scale_to_1(power[n]) if rescale else 1.0)
        variance = np.ascontiguousarray(models[n].update(power[n]), np.float32)
        return variance, gain, models[n].cost(power[n])

    each = parallel_map if models[0].sees_bins else map  # a thread takes longer to wake
    variances, gains, costs = zip(*each(update, range(len(models))), strict=True)
    return variances, gains, sum(costs)
