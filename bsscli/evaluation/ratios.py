"""The BSS Eval ratios of every estimate against every reference, and the best pairing.

An estimate is its target (what its own reference explains), plus interference (what the other
references add to that), plus artifacts (the rest). The three are orthogonal, so energies suffice.
"""

from itertools import combinations_with_replacement

import numpy as np
from scipy.linalg import LinAlgError, cholesky, solve_triangular, toeplitz
from scipy.optimize import linear_sum_assignment

from bsscli.evaluation.correlation import Correlations

CAP_DB = 100
NEGLIGIBLE = 10 ** (-CAP_DB / 10)
# Band-limited references have a singular Gram matrix. This much on its unit diagonal outweighs
# rounding, and still lies 30 dB below the smallest error that a score can show.
LOADING = 1e-13

Ratios = dict[str, np.ndarray]  # measure -> dB as (reference, estimate), NaN where undefined


def source_ratios(correlations: Correlations) -> tuple[Ratios, np.ndarray]:
    """SDR, SIR and SAR, and the targets' energies."""
    among, across, energies = correlations
    alone = [slice(index, index + 1) for index in range(len(among))]
    targets = np.array([_explained_energy(among[one, :, one], across[one]) for one in alone])
    explained = _explained_energy(among, across) if len(among) > 1 else targets[0]
    has_sir = (explained > NEGLIGIBLE * energies) & (len(among) > 1)
    ratios = {
        "sdr": _decibels(targets, energies - targets),
        "sir": np.where(has_sir, _decibels(targets, explained - targets), np.nan),
        "sar": np.broadcast_to(_decibels(explained, energies - explained), targets.shape),
    }
    return ratios, targets


def image_ratios(correlations: Correlations, targets: np.ndarray, gains: np.ndarray) -> Ratios:
    """The SDR that forgives no filter, and the ISR.

    `gains` (reference, estimate) restores the estimates' level against the references'.
    """
    true = correlations.reference_products.diagonal()[:, None]
    shared = 2 * correlations.estimate_products
    return {
        "sdr": _decibels(true, true + gains * (gains * correlations.energies - shared)),
        "isr": _decibels(true, true + gains * (gains * targets - shared)),
    }


def best_pairs(ratios: Ratios) -> dict[int, int]:
    """Reference -> estimate, for the best mean SIR as BSS Eval has it.

    The estimate of a source that has no reference can have a high SIR through a mere trace of one
    that has. So where estimates are left over, or SIR is undefined, SDR decides.
    """
    references, estimates = ratios["sir"].shape
    by_sir = references == estimates and not np.isnan(ratios["sir"]).any()
    rows, columns = linear_sum_assignment(ratios["sir" if by_sir else "sdr"], maximize=True)
    return dict(zip(rows.tolist(), columns.tolist(), strict=True))


def _explained_energy(among: np.ndarray, across: np.ndarray) -> np.ndarray:
    """The energy of each estimate's projection on the references' delayed copies: (estimate,).

    With Gram matrix G = LL' and correlations d, that is d'G⁻¹d = |L⁻¹d|².
    `among` and `across` are as in `Correlations`.
    """
    references, channels, estimates, _, taps = across.shape
    signals = references * channels
    among = among.reshape(signals, signals, taps)
    norms = np.sqrt(among[..., 0].diagonal())
    norms = np.where(norms > 0, norms, 1)  # an image may have a dead channel
    factor = _gram_factor(among / np.outer(norms, norms)[..., None], LOADING)
    targets = across.reshape(signals, -1, taps) / norms[:, None, None]
    targets = targets.transpose(0, 2, 1).reshape(signals * taps, -1)
    coordinates = solve_triangular(factor, targets, lower=True, check_finite=False)
    return np.square(coordinates).sum(axis=0).reshape(estimates, channels).sum(axis=1)


def _gram_factor(among: np.ndarray, loading: float) -> np.ndarray:
    while True:
        try:
            gram = _lower_gram(among, loading)
            return cholesky(gram, lower=True, overwrite_a=True, check_finite=False)
        except LinAlgError:
            del gram  # it may be gigabytes
            loading *= 10


def _lower_gram(among: np.ndarray, loading: float) -> np.ndarray:
    """The lower blocks of the block Toeplitz matrix, in the order that LAPACK factors in place."""
    signals, _, taps = among.shape
    gram = np.zeros((signals * taps, signals * taps))
    blocks = gram.reshape(signals, taps, signals, taps)
    for row, column in combinations_with_replacement(range(signals), 2):
        blocks[row, :, column] = toeplitz(among[row, column], among[column, row])
    gram[np.diag_indices_from(gram)] += loading
    return gram.T


def _decibels(wanted: np.ndarray, unwanted: np.ndarray) -> np.ndarray:
    """Within the cap, also where rounding has left an energy at or below zero."""
    tiny = np.finfo(float).tiny
    level = 10 * (np.log10(np.maximum(wanted, tiny)) - np.log10(np.maximum(unwanted, tiny)))
    return np.clip(level, -CAP_DB, CAP_DB)
