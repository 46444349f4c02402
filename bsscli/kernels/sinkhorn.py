"""The inner loops of `methods/transport.py`, which has the equations."""

import math

import numpy as np

from bsscli.kernels.jit import kernel
from bsscli.kernels.lanes import at, exp2, log2, scratch, sign, summed, where, whole
from bsscli.kernels.sorting import sort_into_lanes

LANES = ROWS = 16  # that are solved together, one to a lane
STRETCH = 16  # points; two short loops over them overlap better than one long one
TINY = 1e-28  # guards float32 against zeros and against K underflowing
LOG2_E = math.log2(math.e)


def sinkhorn_marginal(
    a: np.ndarray,
    b: np.ndarray,
    scale: float,
    lam: float,
    phi: float,
    logarithmic: bool,
    steps: int,
    marginal: np.ndarray,
) -> None:
    """Take so many steps, for ν and ξ in turn, and fill in the marginal on the last one's side.

    `a` and `b` are float32 (row, point). A last step for ξ gives `Q 1` but leaves ξ as it was.
    """
    rows, points = a.shape
    room = scratch(np.float32, 5, 2 * points + 1, width=ROWS)
    both = np.empty((ROWS, 2 * points), np.float32)
    for start in range(0, rows, ROWS):
        some, count = slice(start, start + ROWS), min(ROWS, rows - start)
        both[:count, :points] = a[some]
        np.negative(b[some], out=both[:count, points:])  # the sign tells the sides apart
        ranks = sort_into_lanes(both[:count], room[0])
        room[0, :, count:] = room[0, :, :1]  # spare lanes repeat a row
        _solve(ranks, scale, lam, phi, logarithmic, steps, room, marginal[some])


@kernel
def _solve(
    ranks: np.ndarray,
    scale: float,
    lam: float,
    phi: float,
    logarithmic: bool,
    steps: int,
    room: np.ndarray,
    marginal: np.ndarray,
) -> None:
    """Both sides lie on one rising line, where `K` is a decay from each point to the next.

    So `K w` is what decays in from below plus what decays in from above. A step sweeps one way.
    It adds that way's part to the other's, which the step before left in `held`, and puts the new
    scaling there. For the other side's points it leaves its own part of the next product.
    """
    rows, points = ranks.shape
    log_mass, decay = whole(room)[0], whole(room)[1]
    held, kept, exponents = whole(room)[2], whole(room)[3], whole(room)[4]

    # `log_mass` comes with the sorted masses.
    # The sign of `decay` tells a point's side, and its size the step to the point below.
    below = arriving = 0.0
    for i in range(points):
        mass, side = scale * abs(log_mass[i]), sign(log_mass[i])
        logarithm = log2(mass + TINY)
        place = logarithm if logarithmic else LOG2_E * mass
        factor = exp2(-lam * abs(place - below))
        arriving *= factor
        log_mass[i], decay[i] = where(mass > 0, logarithm, -1e9), side * factor
        held[i] = where(side > 0, 1, arriving)
        arriving += where(side > 0, 1, 0)
        below = place
    decay[points] = 0

    for step in range(steps):
        is_last, is_upward = step == steps - 1, step % 2
        way, origin, behind = (1, 0, 0) if is_upward else (-1, points - 1, 1)
        # The new value is mass^own times (K w)^others.
        own, others = (phi, -phi) if not is_last else (0.0, 1.0) if is_upward else (phi, 1 - phi)
        arriving = leaving = 0.0
        for earliest in range(0, points, STRETCH):
            length = min(STRETCH, points - earliest)
            for n in range(length):
                i = origin + way * (earliest + n)
                arriving *= abs(decay[i + behind])
                spread = (held[i] + arriving) * (1 / math.e) + TINY
                exponents[n] = own * log_mass[i] + others * log2(spread)
                arriving += where(way * decay[i] > 0, 0, held[i])
            for n in range(length):
                i = origin + way * (earliest + n)
                leaving *= abs(decay[i + behind])
                is_turn, new = way * decay[i] > 0, exp2(exponents[n])
                held[i] = where(is_turn, new, leaving)
                leaving += where(is_turn, new, 0)
        if is_upward and step == steps - 3:
            for i in range(points):
                kept[i] = held[i]

    if steps % 2 == 0:
        for i in range(points):
            held[i] *= kept[i]
    half = points // 2
    for lane in range(rows):
        places = ranks[lane, steps % 2 * half :]
        for f in range(half):
            marginal[lane, f] = room[2, places[f], lane]


def level_sums(
    level: np.ndarray, b: np.ndarray, scale: float, lam: float, phi: float, logarithmic: bool
) -> np.ndarray:
    """`Σ b^φ exp(-λC)^(1-φ)` for each row, of which `Kν` is a multiple whatever ξ is."""
    sums = np.empty((len(b), 1))
    levels = np.repeat(level.astype(np.float32), LANES, axis=1)
    _level_sums(levels, b, scale, (1 - phi) * lam, phi, logarithmic, sums)
    return sums


@kernel
def _level_sums(
    levels: np.ndarray,
    b: np.ndarray,
    scale: float,
    rate: float,
    phi: float,
    logarithmic: bool,
    sums: np.ndarray,
) -> None:
    rows, points = b.shape
    for r in range(rows):
        level, total = scale * whole(levels)[r], 0.0
        log_level = log2(level + TINY)
        for first in range(0, points, LANES):
            mass = scale * at(b, first)[r]
            log_mass = log2(mass + TINY)
            cost = abs(log_mass - log_level if logarithmic else LOG2_E * (mass - level))
            total += where(mass > 0, exp2(phi * log_mass - rate * cost), 0)
        sums[r, 0] = summed(total)
