"""The Sinkhorn methods of J. Wang, S. Guan, N. Dobigeon and J. Chen (2025), arXiv 2502.18182.

In every frame, optimal transport (`methods/transport.py`) moves mass between the model's variance
`a` and the source's power `b`. One marginal of the plan `Q` then takes the power's place.
"""

import numpy as np

from bsscli.methods.models.base import VARIANCE_FLOOR, Params, Seed, SourceModel
from bsscli.methods.models.ilrma import Ilrma
from bsscli.methods.transport import Transport


class SinkhornIva(SourceModel):
    """sIVA, Algorithm 2: the variance is `Q 1`.

    With `variance=carried`, as the paper prints it, `a` is the last iteration's variance, and
    random at first. With `variance=level` it is the frame's mean power in every bin. So is `Q 1`
    then, which is quicker but moves nothing between bands.
    """

    def __init__(self, params: Params, shape: tuple[int, int], seed: Seed) -> None:
        super().__init__(params, shape, seed)
        self.transport, self.mass = _transport_for(params), Mass(params)
        self.is_carried = params["variance"] == "carried"
        if self.is_carried:
            self.variance = self.rng.uniform(0.1, 1.9, shape).astype(np.float32)

    def update(self, power: np.ndarray) -> np.ndarray:
        b = self.mass.of(power)
        if self.is_carried:
            marginal = self.transport.model_marginal(self.mass.of(self.variance), b)
        else:
            level = self.mass.of(power.mean(axis=1, keepdims=True))
            marginal = self.transport.model_marginal_of_level(level, b)
        self.variance = self.mass.to_power(marginal) + VARIANCE_FLOOR
        return self.variance

    def settle(self, power: np.ndarray, steps: int) -> None:
        for _ in range(steps if self.is_carried else 0):
            self.update(power)


class SinkhornIlrma(Ilrma):
    """sILRMA, Algorithm 3: `a` is the NMF's `R`, and the NMF is then fitted to `Q' 1`.

    `update` is the algorithm's steps for one source. Its demixing steps are `Engine.iterate`.
    It settles as ILRMA does: transport towards a random model would only throw power away.
    """

    def __init__(self, params: Params, shape: tuple[int, int], seed: Seed) -> None:
        super().__init__(params, shape, seed)
        self.transport, self.mass = _transport_for(params), Mass(params)

    def update(self, power: np.ndarray) -> np.ndarray:
        a, b = self.mass.of(self.low_rank), self.mass.of(power)
        marginal = self.transport.power_marginal(a, b)
        return super().update(self.mass.to_power(marginal))


class Mass:
    """From power to the mass that is transported, `P^(r/2)`, and back. The transport scales it."""

    def __init__(self, params: Params) -> None:
        self.order = params["r"] / 2

    def of(self, power: np.ndarray) -> np.ndarray:
        return power if self.order == 1 else power**self.order

    def to_power(self, mass: np.ndarray) -> np.ndarray:
        """In place. Unbalanced transport does not keep the total, so the mean is set back to 1."""
        if self.order != 1:
            mass **= 1 / self.order
        mass *= 1 / max(mass.mean(), np.finfo(mass.dtype).tiny)
        return mass


def _transport_for(params: Params) -> Transport:
    return Transport(
        sharpness=params["lambda"],
        fidelity=params["gamma"],
        iterations=params["inner"],
        logarithmic=params["cost"] == "log",
        scale=params["scale"] ** (params["r"] / 2),
    )
