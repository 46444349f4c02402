"""Keeping sources from escaping into the background of spare microphones.

A source that moves, or reverberates for longer than the window, fills more than one direction. The
likelihood rewards outputs for being quiet much of the time, whatever share of the sound they carry.
So with directions to spare, an output settles on a talker in one place only, and the rest of that
talker is dropped as background.

N outputs can carry nearly all the sound only if they lie near its N strongest components. So each
pays for the share of its power that it draws from the other, *weak* components. Cancelling a leak
takes little of that, and escaping takes much.
"""

import numpy as np

from bsscli.kernels import matrices
from bsscli.kernels.directions import strongest_rows
from bsscli.methods.engine import Penalty
from bsscli.methods.mixture import Mixture

PRICE = 3  # added to a source's cost for drawing all its power from the weak components


def principal_rows(mixture: Mixture, sources: int) -> np.ndarray:
    """A start: each source is one microphone, less its weak components."""
    strong = strongest_rows(mixture.covariance, sources)
    microphones = np.arange(sources) * mixture.channels // sources
    return mixture.levelled(matrices.multiply(matrices.adjoint(strong)[microphones], strong))


def weak_component_penalty(mixture: Mixture, sources: int) -> Penalty:
    """The price, for an engine to add to its cost."""
    strong = strongest_rows(mixture.covariance, sources)
    weak = matrices.without(matrices.adjoint(strong), strong, mixture.covariance)

    def penalty(covariances: np.ndarray, strip: slice, demixing: np.ndarray) -> None:
        add_price(covariances, matrices.transform(demixing, weak[..., strip]))

    return penalty


def add_price(covariances: np.ndarray, weak: np.ndarray) -> None:
    """In place, to the sources' weighted covariances, which the unweighted one follows.

    `weak` is the outputs' covariance due to the weak components.
    """
    for n in range(len(covariances) - 1):
        power = covariances[-1, n, n].real
        covariances[n] += PRICE * covariances[n, n, n].real / power * weak


def shared_out(rows: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Rows that add up to the `reference` row: what they left of it, they share equally."""
    return rows + (reference - rows.sum(axis=0)) / len(rows)
