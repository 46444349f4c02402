"""The full-rank spatial covariance model, and the multichannel Wiener filter that it implies.

Source n reaches the microphones as a Gaussian vector with covariance `v_n(t, f) R_n(f)`. So the
mixture x has covariance `Σ = sum_n v_n R_n`, the cost is `xᴴΣ⁻¹x + log det Σ`, and the source's
image is expected to be `v_n R_n z`, where `z = Σ⁻¹x`.

The model is that of Duong, Vincent and Gribonval, "Under-determined reverberant audio source
separation using a full-rank spatial covariance model", IEEE TASLP 2010. The multiplicative updates
are those of Sawada, Kameoka, Araki and Ueda, "Multichannel extensions of non-negative matrix
factorization with complex-valued data", IEEE TASLP 2013.

The covariances R are (source, channel, channel, bin); the powers v, float32 (source, frame, bin).
"""

from dataclasses import dataclass

import numpy as np

from bsscli.kernels.spatial import full_rank_pass
from bsscli.methods.spatial import hermitian


@dataclass(frozen=True)
class FullRank:
    covariances: np.ndarray
    powers: np.ndarray
    costs: tuple[float, ...] = ()  # before each update that led here


def solve(spectra: np.ndarray, model: FullRank) -> np.ndarray:
    """`z = Σ⁻¹x`, (channel, frame, bin): the part of the Wiener filter that all sources share."""
    solved = np.empty_like(spectra)
    _pass(spectra, model, solved, model.powers[:0], with_sums=False)
    return solved


def update_powers(spectra: np.ndarray, model: FullRank) -> FullRank:
    """`v ← v sqrt(zᴴR z / tr(Σ⁻¹R))`"""
    powers = np.empty_like(model.powers)
    _, cost = _pass(spectra, model, spectra[:0], powers, with_sums=False)
    return FullRank(model.covariances, powers, (*model.costs, cost))


def update_both(spectra: np.ndarray, model: FullRank) -> FullRank:
    """The powers as above, and from the same pass the covariances.

    Each R becomes the X with `X (sum_t v Σ⁻¹) X = R (sum_t v z zᴴ) R`.
    It is then scaled to determinant 1: its level is the powers' business.
    """
    powers = np.empty_like(model.powers)
    sums, cost = _pass(spectra, model, spectra[:0], powers, with_sums=True)
    observed, expected = (hermitian.loaded(part) for part in hermitian.unpack(sums))
    covariances = hermitian.geometric_mean(
        hermitian.inverse(expected), hermitian.transform(model.covariances, observed)
    )
    return FullRank(hermitian.normalised(covariances), powers, (*model.costs, cost))


def _pass(
    spectra: np.ndarray, model: FullRank, solved: np.ndarray, updated: np.ndarray, with_sums: bool
) -> tuple[np.ndarray, float]:
    """Fills in whichever of `solved` and `updated` is not empty. Returns the sums and the cost."""
    _, frames, bins = spectra.shape
    covariances = hermitian.pack(model.covariances)
    costs = np.zeros(bins, np.float32)

    def pass_over(strip: slice) -> np.ndarray:
        own = covariances[..., strip].copy()
        sums = np.zeros((2 * with_sums, *own.shape), np.float32)
        full_rank_pass(spectra, strip.start, own, model.powers, solved, updated, sums, costs[strip])
        return sums

    return hermitian.over_strips(bins, pass_over), float(costs.mean(dtype=float)) / frames
