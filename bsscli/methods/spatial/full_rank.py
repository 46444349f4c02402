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

from bsscli.kernels.lanes import LANES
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
    observed, expected = (hermitian.loaded(part) for part in sums)
    covariances = hermitian.geometric_mean(
        hermitian.inverse(expected), hermitian.transform(model.covariances, observed)
    )
    return FullRank(hermitian.normalised(covariances), powers, (*model.costs, cost))


def _pass(
    spectra: np.ndarray, model: FullRank, solved: np.ndarray, updated: np.ndarray, with_sums: bool
) -> tuple[list[np.ndarray], float]:
    """Fills in whichever of `solved` and `updated` is not empty. Returns the sums and the cost."""
    channels, frames, bins = spectra.shape
    covariances = hermitian.to_blocks(model.covariances)
    observed, expected = (hermitian.zeros_like(covariances, with_sums) for _ in range(2))
    costs = np.zeros((len(covariances), LANES), np.float32)

    def pass_over(strip: slice) -> None:
        full_rank_pass(
            spectra,
            (spectra,) * channels,
            strip.start * LANES,
            covariances[strip],
            model.powers,
            solved,
            updated,
            observed[strip],
            expected[strip],
            costs[strip],
        )

    hermitian.over_strips(spectra, pass_over)
    sums = [hermitian.from_blocks(each, bins) for each in (observed, expected) if with_sums]
    return sums, float(costs.ravel()[:bins].mean(dtype=float)) / frames
