"""What the engine asks of a source model."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from bsscli.kernels.likelihood import gaussian_cost

Params = Mapping[str, Any]
Seed = int | np.random.Generator

# Relative to a source's mean power, which the engine holds at 1. Without it the cost is unbounded.
VARIANCE_FLOOR = 1e-6


class SourceModel(ABC):
    """One source's variance `E`, fitted to its power `P = |y|²`. Subclass it to try a method.

    In each iteration the engine calls `update` for every source, and then changes the demixing
    `D` so as to lower

        Σ_sources mean(P / E) - mean(log |det D|²),

    the auxiliary function of N. Ono, "Stable and fast update rules for independent vector
    analysis based on auxiliary function technique", WASPAA 2011. For a contrast `G(r)` of a
    frame's magnitude `r`, the variance is `2r / G'(r)`.

    Each source has an instance of its own, and they may run at once on several threads. The engine
    holds each source's mean power at 1.

    Attributes:
        params: What was passed as `params=`.
        shape: (frames, bins).
        rng: For a random start that `seed=` governs. Draw from it in `__init__`.
        variance: What `update` last returned.

    Example:
        >>> import numpy as np, soundfile, bsscli
        >>> class Laplace(bsscli.SourceModel):
        ...     def update(self, power):
        ...         return np.sqrt(power.mean(axis=1, keepdims=True))
        >>> mixture, rate = soundfile.read("sample_audio/two_talkers/mix.wav")
        >>> bsscli.separate(mixture, rate, algo=Laplace, preset="paper").settings["algo"]
        'Laplace'
    """

    variance: np.ndarray
    sees_bins = True  # if not, it is given only the mean over bins, (frame, 1), which is quicker

    def __init__(self, params: Params, shape: tuple[int, int], seed: Seed) -> None:
        self.params = params
        self.shape = shape
        self.rng = np.random.default_rng(seed)

    @abstractmethod
    def update(self, power: np.ndarray) -> np.ndarray:
        """Take one step: from float32 power (frame, bin) to a variance of the same shape.

        A variance that is the same in every bin may be (frame, 1).
        """

    def cost(self, power: np.ndarray) -> float:
        """The negative log-likelihood, for the reported costs: `mean(P / E + log E)` by default."""
        if self.variance.shape[1] == 1:
            power = power.mean(axis=1, keepdims=True)
        return gaussian_cost(power, np.ascontiguousarray(self.variance, np.float32))

    def settle(self, power: np.ndarray, steps: int) -> None:  # noqa: B027
        """Catch up with a separation that is already under way: for models with a memory."""

    def rescale(self, gain: float) -> None:  # noqa: B027
        """The source's power was multiplied by `gain`: models with a memory follow it."""


ModelMaker = Callable[[Params, tuple[int, int], Seed], SourceModel]
