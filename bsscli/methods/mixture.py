"""A mixture's spectra, made ready for the engine."""

from copy import copy

import numpy as np

from bsscli.kernels import matrices
from bsscli.kernels.blocks import to_blocks
from bsscli.kernels.directions import strongest_rows
from bsscli.kernels.lanes import LANES
from bsscli.kernels.threads import parallel_map, pieces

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
        self.blocks, self.covariance = to_blocks(spectra)  # (channel, channel, bin)
        level = self.covariance.trace().real / self.channels
        self.noise = (NOISE_FLOOR * (1 + level)).astype(np.float32)  # (bin,)
        self.covariance[range(self.channels), range(self.channels)] += self.noise

    def band(self, bins: range) -> "Mixture":
        """A view of some bins. The first must be a multiple of the widest lanes."""
        part, own = slice(bins.start, bins.stop), copy(self)
        own.bins, own.shape = len(bins), (self.frames, len(bins))
        own.blocks = self.blocks[bins.start // LANES : -(-bins.stop // LANES)]
        own.covariance, own.noise = self.covariance[..., part], self.noise[part]
        return own

    def plain_rows(self, sources: int) -> np.ndarray:
        """The identity: each source starts as one microphone, and they are spread over all."""
        microphones = np.linspace(0, self.channels - 1, sources).astype(int)
        return np.eye(self.channels, dtype=complex)[microphones, :, None].repeat(self.bins, axis=2)

    def background_rows(self, rows: np.ndarray) -> np.ndarray:
        """The strongest components of what `rows` leave unexplained, each at power 1."""
        count = outputs_for(self.channels, len(rows)) - len(rows)
        if not count:
            return rows[:0]

        def in_strip(strip: slice) -> np.ndarray:
            own, covariance = rows[..., strip], self.covariance[..., strip]
            mixing = projection_back(own, covariance)
            found = strongest_rows(matrices.without(mixing, own, covariance), count)[::-1]
            found = found - matrices.multiply(matrices.multiply(found, mixing), own)
            return np.asarray(found / np.sqrt(matrices.output_power(found, covariance))[:, None])

        strips = pieces(self.bins, self.channels**3 // 8, LANES)
        return np.concatenate(parallel_map(in_strip, strips), axis=2)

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
