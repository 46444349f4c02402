"""AuxIVA (Ono 2011): one variance a frame, shared by all bins."""

import math

import numpy as np

from bsscli.methods.models.base import VARIANCE_FLOOR, SourceModel


class AuxIva(SourceModel):
    sees_bins = False

    def update(self, power: np.ndarray) -> np.ndarray:
        self.level = power + VARIANCE_FLOOR
        self.variance = self.level if self.params["contrast"] == "gauss" else np.sqrt(self.level)
        return self.variance

    def cost(self, power: np.ndarray) -> float:
        if self.params["contrast"] == "gauss":
            return float(np.log(self.level).mean())
        # Laplace's `2 sqrt(level)` at the source's best gain, so that rescaling leaves it alone.
        return 2 * math.log(self.variance.sum() / self.variance.size)
