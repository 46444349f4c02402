"""The spatial covariance of spectra, and whitening by it."""

from dataclasses import dataclass

import numpy as np

from bsscli.kernels import blocks
from bsscli.kernels.filtering import filter_spectra
from bsscli.kernels.threads import parallel_map, pieces


def spatial_covariance(spectra: np.ndarray) -> np.ndarray:
    """The mean over frames of `x xᴴ`: (channel, frame, bin) to (channel, channel, bin)."""
    return blocks.covariance(spectra, spectra)


@dataclass(frozen=True)
class Whitening:
    """Each bin's principal components at power 1, the strongest first.

    It sets apart what close microphones hear alike, after which float32 is enough for them.
    """

    forward: np.ndarray  # (component, channel, bin)
    back: np.ndarray  # (channel, component, bin)

    @classmethod
    def of(cls, covariance: np.ndarray, loading: float = 0, most: int | None = None) -> "Whitening":
        """`loading`, a share of the strongest power, is added to all, to hold the faintest down."""
        strips = pieces(covariance.shape[2], 2 * len(covariance) ** 3)
        found = parallel_map(
            lambda s: np.linalg.eigh(np.moveaxis(covariance[..., s], 2, 0)), strips
        )
        powers, directions = (
            np.concatenate(parts)[..., ::-1] for parts in zip(*found, strict=True)
        )
        powers = powers + loading * powers[:, :1] + 1e-12 * powers.mean() + 1e-30
        levels, directions = np.sqrt(powers[:, None, :most]), directions[..., :most]
        return cls((directions.conj() / levels).T, (directions * levels).transpose(1, 2, 0))

    @property
    def bins(self) -> int:
        return self.forward.shape[2]

    def apply(self, spectra: np.ndarray, step: int = 1) -> np.ndarray:
        """To every `step`th of its own bins. Those above are dropped."""
        return filter_spectra(self.forward[..., ::step], spectra[:, :, : self.bins : step])
