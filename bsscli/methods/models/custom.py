"""Running a source model that was written outside the package, and may be wrong."""

import numpy as np

from bsscli.errors import OptionError
from bsscli.methods.models.base import VARIANCE_FLOOR, Params, Seed, SourceModel


class CheckedModel(SourceModel):
    """A user's model, whose variances are checked before the kernels trust them."""

    def __init__(
        self, model: type[SourceModel], params: Params, shape: tuple[int, int], seed: Seed
    ) -> None:
        super().__init__(params, shape, seed)
        self.model = model(params, shape, seed)
        self.sees_bins = self.model.sees_bins

    def update(self, power: np.ndarray) -> np.ndarray:
        variance = np.asarray(self.model.update(power.copy()))
        name = f"{type(self.model).__name__}.update"
        if variance.shape not in (power.shape, (len(power), 1)):
            raise OptionError(
                f"{name} must return a variance of shape (frame, bin) or (frame, 1): here "
                f"{power.shape} or {(len(power), 1)}, not {variance.shape}."
            )
        if variance.dtype.kind not in "fiu" or not 0 <= variance.min() <= variance.max() < np.inf:
            raise OptionError(f"{name} must return real, finite variances that are not negative.")
        if not variance.any():
            raise OptionError(f"{name} returned a variance that is zero everywhere.")
        self.model.variance = np.maximum(variance, VARIANCE_FLOOR * variance.mean())
        return self.model.variance

    def cost(self, power: np.ndarray) -> float:
        return self.model.cost(power)

    def settle(self, power: np.ndarray, steps: int) -> None:
        self.model.settle(power.copy(), steps)

    def rescale(self, gain: float) -> None:
        self.model.rescale(gain)
