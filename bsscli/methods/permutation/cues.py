"""What the outputs of different bins have in common when they are the same source."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from bsscli.dsp.coherence import unit_phasors
from bsscli.kernels.threads import parallel_map, pieces
from bsscli.methods.engine import Engine

MAX_MICROPHONES = 4  # whose pairs give the direction; more add time and little else


@dataclass(frozen=True)
class Cues:
    envelopes: np.ndarray  # (bin, source, frame): when it dominates the bin; centred, unit length
    phasors: np.ndarray  # (bin, source, microphone pair): its phase difference, at unit length
    bin_hertz: float

    def sums(self, order: np.ndarray, edges: Iterable[int]) -> np.ndarray:
        """(band, source, frame): the envelopes in an order, added up between the edges."""
        _, sources, frames = self.envelopes.shape
        # (source, bin, output), as a product is quicker than a copy in order.
        takes = (order.T[..., None] == np.arange(sources)).astype(np.float32)
        bands = (slice(*ends) for ends in pairwise(edges))
        return np.array(
            [
                takes[:, b].reshape(sources, -1) @ self.envelopes[b].reshape(-1, frames)
                for b in bands
            ]
        )


def measure_cues(engine: Engine, bin_hertz: float) -> Cues:
    engine.demix()
    mixing = engine.mixture.projection_back(engine.rows)  # (channel, source, bin)

    sizes = np.linalg.norm(mixing, axis=0)[:, None].astype(np.float32)
    envelopes = np.empty((engine.mixture.bins, engine.sources, engine.mixture.frames), np.float32)

    def fill(band: slice) -> None:
        shares = np.sqrt(engine.power[: engine.sources, :, band]) * sizes[..., band]
        shares /= shares.sum(axis=0)
        shares -= shares.mean(axis=1, keepdims=True)
        envelopes[band] = unit(shares.transpose(2, 0, 1))

    parallel_map(fill, pieces(len(envelopes), envelopes[0].size, multiple_of=16))

    spread = np.linspace(0, len(mixing) - 1, min(len(mixing), MAX_MICROPHONES)).astype(int)
    first, second = (spread[ends] for ends in np.triu_indices(len(spread), 1))
    phasors = unit_phasors(mixing[first] * mixing[second].conj()).T
    return Cues(envelopes, phasors, bin_hertz)


def unit(vectors: np.ndarray) -> np.ndarray:
    """Scaled to length 1 along the last axis."""
    return vectors * (np.einsum("...t,...t->...", vectors, vectors) + 1e-20)[..., None] ** -0.5
