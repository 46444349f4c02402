"""The engine, with a prior that holds the paths near a guess wherever the sound says little.

Left to itself, the engine gives a bin in which one source is missing a filter made of noise, and
takes two instruments on one note for one source. With a microphone each we know better: a path
is weak, and it is much as it was at the last window or in the last stretch.

Each path `H[n, k]` gets a complex Gaussian prior, around the guess and with variance `ρ[n, k]`.
With `w` the demixing row that gives source n at its own microphone, and `h[k]` a column of the
guess, the path's change is `w h[k]`. Over `T` independent frames the prior therefore adds

    Σ_k  h[k] h[k]ᴴ / (T ρ[n, k])

to source n's weighted covariance: as if the others had been heard alone, along the guessed paths.
Every source model and every update works with it unchanged.
"""

from collections.abc import Sequence

import numpy as np

from bsscli.kernels import matrices
from bsscli.methods.engine import Engine
from bsscli.methods.mixture import Mixture
from bsscli.methods.models.base import SourceModel
from bsscli.methods.updates import Update
from bsscli.pipeline.estimate.bleed.paths import unit_diagonal

MISSING_VARIANCE = 1e9  # times what the model says


class EngineWithPrior(Engine):
    """Output n starts as track n without its guessed bleed, so the outputs need no ordering."""

    def __init__(
        self, spectra: np.ndarray, guess: np.ndarray, variance: np.ndarray, missing: np.ndarray
    ) -> None:
        """`guess` is `H` and `variance` is `ρ`, both (track, source, bin).

        `missing` is (track, frame). Frames are taken to overlap by half.
        """
        super().__init__(Mixture(spectra), matrices.inverse(guess))
        self._missing = missing
        independent_frames = self.mixture.frames / 2
        precision = (1 - np.eye(len(guess)))[:, :, None] / (independent_frames * variance)
        precision = np.broadcast_to(precision, guess.shape)

        def add_prior(covariances: np.ndarray, strip: slice, demixing: np.ndarray) -> None:
            # The covariances are of the outputs, whose scale is arbitrary.
            columns = matrices.multiply(demixing, guess[..., strip])
            scales = abs(matrices.inverse(demixing).diagonal().T) ** 2
            weighted = columns * (scales[:, None] * precision[..., strip])[:, None]
            stacked = weighted.reshape(-1, *columns.shape[1:])  # every source's, in one product
            covariances += matrices.multiply(stacked, matrices.adjoint(columns)).reshape(
                weighted.shape
            )

        self.penalty = add_prior

    @property
    def mixing(self) -> np.ndarray:
        """`H`, as fitted so far."""
        return unit_diagonal(matrices.inverse(self.demixing))

    def iterate(
        self, models: Sequence[SourceModel], update: Update, *, rescale: bool = True
    ) -> float:
        if self._missing.any():
            models = [_Gapped(*pair) for pair in zip(models, self._missing, strict=True)]
        return super().iterate(models, update, rescale=rescale)


class _Gapped(SourceModel):
    """A model that gives no weight to the frames in which its track is missing.

    A dead track looks perfectly clean, so those frames would otherwise outweigh all the rest.
    """

    def __init__(self, model: SourceModel, missing: np.ndarray) -> None:
        self.sees_bins = model.sees_bins
        self._model = model
        self._factors = np.where(missing, MISSING_VARIANCE, 1).astype(np.float32)[:, None]

    def update(self, power: np.ndarray) -> np.ndarray:
        return self._model.update(power) * self._factors

    def cost(self, power: np.ndarray) -> float:
        return self._model.cost(power)

    def rescale(self, gain: float) -> None:
        self._model.rescale(gain)
