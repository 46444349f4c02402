"""Models that refine a separation which is already roughly right. They cannot start one."""

import numpy as np

from bsscli.kernels.likelihood import raised
from bsscli.kernels.smoothing import smooth_bins
from bsscli.kernels.threads import parallel_map, pieces
from bsscli.methods.models.base import SourceModel

FLOOR = 2e-4  # of a bin's mean power
# Under 1, so that no frame gets all the weight for having happened to be quiet.
COMPRESSION = 0.85


class LocalPower(SourceModel):
    """The variance is the source's own power, averaged over the `reach` nearest bins each way.

    With a long window there are too few frames to learn NMF bases from, but many bins to a partial.
    """

    def update(self, power: np.ndarray) -> np.ndarray:
        level = power.mean(axis=0)
        self.variance = np.empty_like(power)

        def fill(frames: slice) -> None:
            shape = smooth_bins(power[frames] / level, self.params["reach"])
            shape += FLOOR
            np.multiply(raised(shape, COMPRESSION), level, out=self.variance[frames])

        parallel_map(fill, pieces(len(power), 2 * len(level)))
        return self.variance


class Guided(SourceModel):
    """A variance (frame, 1) that is given, as `params["variance"]`."""

    sees_bins = False

    def update(self, power: np.ndarray) -> np.ndarray:
        self.variance = self.params["variance"]
        return self.variance
