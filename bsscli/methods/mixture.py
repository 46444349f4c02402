"""A mixture's spectra, made ready for the engine."""

import numpy as np

from bsscli.dsp.covariance import spatial_covariance
from bsscli.kernels import matrices
from bsscli.kernels.demixing import to_blocks

# Sensor noise that is assumed, not added: it keeps empty and rank-deficient bins solvable.
NOISE_FLOOR = 1e-10
# The most outputs beside the sources. Each adds weights to learn; beyond this, that does not pay.
MAX_BACKGROUND = 4


def outputs_for(channels: int, sources: int) -> int:
    """Sources and background together. All microphones feed them, however many there are."""
    return min(channels, sources + MAX_BACKGROUND)


class Mixture:
    """Spectra (channel, frame, bin) whose mean power is near 1, and their statistics."""

    def __init__(self, spectra: np.ndarray) -> None:
        self.channels, self.frames, self.bins = spectra.shape
        self.shape = (self.frames, self.bins)
        self.blocks = to_blocks(spectra)
        self.covariance = spatial_covariance(spectra)  # (channel, channel, bin)
        level = self.covariance.trace().real / self.channels
        self.noise = (NOISE_FLOOR * (1 + level)).astype(np.float32)  # (bin,)
        self.covariance += self.noise * matrices.identity(self.channels, self.bins)

    def plain_rows(self, sources: int) -> np.ndarray:
        """The identity: each source starts as one microphone, and they are spread over all."""
        microphones = np.linspace(0, self.channels - 1, sources).astype(int)
        return matrices.identity(self.channels, self.bins)[microphones]

    def background_rows(self, rows: np.ndarray) -> np.ndarray:
        """The strongest components of what `rows` leave unexplained, each at power 1."""
        count = outputs_for(self.channels, len(rows)) - len(rows)
        if not count:
            return rows[:0]
        explained = matrices.multiply(self.projection_back(rows), rows)
        residual = matrices.identity(self.channels, self.bins) - explained
        _, directions = np.linalg.eigh(matrices.transform(residual, self.covariance).T)
        return self.levelled(matrices.multiply(directions.T[-count:], residual))

    def levelled(self, rows: np.ndarray) -> np.ndarray:
        """Scaled so that every output has power 1 in every bin."""
        return rows / np.sqrt(matrices.output_power(rows, self.covariance))[:, None]

    def projection_back(self, rows: np.ndarray) -> np.ndarray:
        return projection_back(rows, self.covariance)


def projection_back(rows: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """How each output of `rows` (source, channel, bin) sounds at each microphone.

    It is the inverse of `rows` (Murata, Ikeda and Ziehe 2001), or with microphones to spare
    their least-squares fit from the outputs. Returns (channel, source, bin).
    """
    if len(rows) == len(covariance):
        return matrices.inverse(rows)
    cross = matrices.multiply(rows, covariance)
    among_outputs = matrices.multiply(cross, matrices.adjoint(rows))
    return matrices.adjoint(matrices.solve(among_outputs, cross))
