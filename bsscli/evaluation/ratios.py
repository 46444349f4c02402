"""The BSS Eval ratios of every estimate against every reference, and the best pairing.

An estimate is its target (what its own reference explains), plus interference (what the other
references add to that), plus artifacts (the rest). The three are orthogonal, so energies suffice.
"""

import numpy as np
from scipy.optimize import linear_sum_assignment

from bsscli.evaluation.correlation import Correlations
from bsscli.evaluation.projection import explained_energy

CAP_DB = 100
NEGLIGIBLE = 10 ** (-CAP_DB / 10)

Ratios = dict[str, np.ndarray]  # measure -> dB as (reference, estimate), NaN where undefined


def source_ratios(correlations: Correlations) -> tuple[Ratios, np.ndarray]:
    """SDR, SIR and SAR, and the targets' energies."""
    among, across, energies = correlations
    alone = [slice(index, index + 1) for index in range(len(among))]
    targets = np.array([explained_energy(among[one, :, one], across[one]) for one in alone])
    explained = explained_energy(among, across) if len(among) > 1 else targets[0]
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


def _decibels(wanted: np.ndarray, unwanted: np.ndarray) -> np.ndarray:
    """Within the cap, also where rounding has left an energy at or below zero."""
    tiny = np.finfo(float).tiny
    level = 10 * (np.log10(np.maximum(wanted, tiny)) - np.log10(np.maximum(unwanted, tiny)))
    return np.clip(level, -CAP_DB, CAP_DB)
