"""Keeping sources from escaping into the background of spare microphones.

A source that moves, or echoes for longer than the window, fills more than one direction. The
likelihood rewards outputs for being quiet much of the time, whatever share of the sound they carry.
So with directions to spare, an output settles on a talker in one place only, and the rest of that
talker is dropped as background.

N outputs can carry nearly all the sound only if they lie near its N strongest components. So each
pays for the share of its power that it draws from the other, *weak* components. Cancelling a leak
takes little of that, and escaping takes much.
"""

import numpy as np

from bsscli.kernels import matrices
from bsscli.kernels.threads import parallel_map, pieces
from bsscli.methods.engine import Penalty
from bsscli.methods.mixture import Mixture

PRICE = 3  # added to a source's cost for drawing all its power from the weak components


def principal_components(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Their powers (component, bin) and directions (channel, component, bin), strongest first."""
    strips = pieces(covariance.shape[2], 2 * len(covariance) ** 3)
    found = parallel_map(lambda s: np.linalg.eigh(covariance[..., s].transpose(2, 0, 1)), strips)
    powers, directions = map(np.concatenate, zip(*found, strict=True))
    return powers.T[::-1], directions.transpose(1, 2, 0)[:, ::-1]


def principal_rows(mixture: Mixture, sources: int) -> np.ndarray:
    """A start: each source is one microphone, less its weak components."""
    strong = principal_components(mixture.covariance)[1][:, :sources]
    microphones = np.arange(sources) * mixture.channels // sources
    return mixture.levelled(matrices.multiply(strong[microphones], matrices.adjoint(strong)))


def restraint(mixture: Mixture, sources: int) -> Penalty:
    """The price, for an engine to add to its cost."""
    powers, directions = principal_components(mixture.covariance)
    weak = directions[:, sources:]
    weak = matrices.multiply(weak * powers[sources:], matrices.adjoint(weak))

    def penalty(covariances: np.ndarray, strip: slice, demixing: np.ndarray) -> None:
        power = matrices.output_power(demixing[:sources], mixture.covariance[..., strip])
        add_price(covariances, matrices.transform(demixing, weak[..., strip]), power)

    return penalty


def add_price(covariances: np.ndarray, weak: np.ndarray, power: np.ndarray) -> None:
    """To the sources' weighted covariances, in place.

    `weak` is the outputs' covariance due to the weak components; `power` is (source, bin).
    """
    for n, own in enumerate(power):
        covariances[n] += PRICE * covariances[n, n, n].real / own * weak


def shared_out(rows: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Rows that add up to the `reference` row: what they left of it, they share equally."""
    return rows + (reference - rows.sum(axis=0)) / len(rows)
