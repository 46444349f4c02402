"""The inner loops of `methods/transport.py`, which has the equations."""

import numpy as np

from bsscli.kernels.elementary import exp, log
from bsscli.kernels.jit import kernel, summing_kernel

LANES = 16  # rows solved together, one to a SIMD lane
TINY = np.float32(1e-28)  # guards float32 against zeros and against K underflowing


@kernel
def sinkhorn_marginal(
    masses: np.ndarray,
    is_b: np.ndarray,
    lam: np.float32,
    phi: np.float32,
    logarithmic: bool,
    iterations: int,
) -> np.ndarray:
    """Both sides in one rising line, (point, lane) laid flat. Returns `Q' 1` at b's points."""
    size = len(masses)
    log_masses, decay = np.empty_like(masses), np.empty_like(masses)
    scaling, spread = np.empty_like(masses), np.empty_like(masses)  # ξ and ν by turns; K times it
    for i in range(size):
        log_masses[i] = log(masses[i] + TINY)
        scaling[i] = not is_b[i]
    places = log_masses if logarithmic else masses
    for i in range(size - LANES):
        decay[i] = exp(lam * (places[i] - places[i + LANES]))

    for step in range(2 * iterations + 1):
        _apply_kernel(decay, scaling, spread)
        is_bs_turn = step % 2 == 0
        for i in range(size):
            quotient = exp(phi * (log_masses[i] - log(spread[i])))
            scaling[i] = quotient * np.float32((is_b[i] == is_bs_turn) & (masses[i] > 0))
    for i in range(size):
        spread[i] *= scaling[i]
    return spread


@kernel
def _apply_kernel(decay: np.ndarray, weights: np.ndarray, spread: np.ndarray) -> None:
    """`K @ weights` at every point: what decays in from below, plus what decays in from above.

    The arrays are (point, lane) laid flat, so a point's neighbour is LANES away: the compiler can
    see that the lanes are independent. `weights` is used up.
    """
    size = len(weights)
    for i in range(LANES):
        spread[i] = 0
    for i in range(size - LANES):
        spread[i + LANES] = (spread[i] + weights[i]) * decay[i]
    for step in range(size - LANES):
        # Unsigned, or numba tests each index for being negative, which stops SIMD.
        here, above = np.uint64(size - LANES - 1 - step), np.uint64(size - 1 - step)
        weights[here] += weights[above] * decay[here]
    for i in range(size):
        spread[i] = (spread[i] + weights[i]) * np.float32(1 / np.e) + TINY


@summing_kernel
def level_sums(
    level: np.ndarray, b: np.ndarray, lam: np.float32, phi: np.float32, logarithmic: bool
) -> np.ndarray:
    """`Σ b^φ exp(-λC)^(1-φ)` for each row, of which `Kν` is a multiple whatever ξ is."""
    rows, points = b.shape
    sums = np.empty((rows, 1))
    for r in range(rows):
        mass, log_mass, total = level[r, 0], log(level[r, 0] + TINY), np.float32(0)
        for g in range(points):
            log_b = log(b[r, g] + TINY)
            cost = abs(log_b - log_mass if logarithmic else b[r, g] - mass)
            total += exp(phi * log_b - (np.float32(1) - phi) * lam * cost)
        sums[r, 0] = total
    return sums
