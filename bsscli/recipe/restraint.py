"""Keeping sources that move from escaping into the background of spare microphones.

A source that moves fills more than one direction. The likelihood rewards outputs for being quiet
much of the time, whatever share of the sound they carry. So with directions to spare, an output
settles on a talker in one place only, and the rest of that talker is dropped as background.

N outputs can carry nearly all the sound only if they lie near its N strongest components. So each
pays for the share of its power that it draws from the other, *weak* components. Cancelling a leak
takes little of that, and escaping takes much.
"""

from collections.abc import Sequence

import numpy as np

from bsscli.kernels import matrices
from bsscli.methods.engine import Engine
from bsscli.methods.mixture import Mixture
from bsscli.methods.updates import Update

PRICE = 3  # added to a source's cost for drawing all its power from the weak components


def principal_components(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Their powers (component, bin) and directions (channel, component, bin), strongest first."""
    powers, directions = np.linalg.eigh(covariance.transpose(2, 0, 1))
    return powers.T[::-1], directions.transpose(1, 2, 0)[:, ::-1]


def principal_rows(mixture: Mixture, sources: int) -> np.ndarray:
    """A start: each source is one microphone, less its weak components."""
    strong = principal_components(mixture.covariance)[1][:, :sources]
    microphones = np.arange(sources) * mixture.channels // sources
    return mixture.levelled(matrices.multiply(strong[microphones], matrices.adjoint(strong)))


def restrained_update(update: Update, engine: Engine) -> Update:
    """The same update for this engine, with the price added to its cost."""
    covariance = engine.mixture.covariance
    powers, directions = principal_components(covariance)
    weak = directions[:, engine.sources :]
    weak = matrices.multiply(weak * powers[engine.sources :], matrices.adjoint(weak))

    def restrained(covariances: Sequence[np.ndarray], sources: int) -> np.ndarray:
        power = matrices.output_power(engine.rows, covariance)
        return update(
            priced(covariances, matrices.transform(engine.demixing, weak), power), sources
        )

    return restrained


def priced(
    covariances: Sequence[np.ndarray], weak: np.ndarray, power: np.ndarray
) -> list[np.ndarray]:
    """The covariances that an update takes, with the price added to those of the sources.

    `weak` is the outputs' covariance due to the weak components; `power` is (source, bin).
    """
    covariances = list(covariances)
    for n, own in enumerate(power):
        covariances[n] = covariances[n] + PRICE * covariances[n][n, n].real / own * weak
    return covariances


def shared_out(rows: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Rows that add up to the `reference` row: what they left of it, they share equally."""
    return rows + (reference - rows.sum(axis=0)) / len(rows)
