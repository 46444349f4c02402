"""The inner loops of `methods/transport.py`, which has the equations."""

import math

import numpy as np

from bsscli.kernels.jit import kernel
from bsscli.kernels.lanes import LANES, at, exp2, log2, scratch, summed, where, whole
from bsscli.kernels.sorting import sort_together

ROWS = 16  # that are solved together, one to a lane
TILE = 128  # points that stay in the cache while rows are turned into lanes, or back
TINY = 1e-28  # guards float32 against zeros and against K underflowing
LOG2_E = math.log2(math.e)


def sinkhorn_marginal(
    a: np.ndarray,
    b: np.ndarray,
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
    room = scratch(np.float32, 4, 2 * points, width=ROWS)
    both = np.empty((ROWS, 2 * points), np.float32)
    for start in range(0, rows, ROWS):
        keys = sort_together(a[start : start + ROWS], b[start : start + ROWS])
        _solve(keys, lam, phi, logarithmic, steps, room, room.view(np.uint32), both)
        marginal[start : start + ROWS] = both[: len(keys), steps % 2 * points :][:, :points]


@kernel
def _solve(
    keys: np.ndarray,
    lam: float,
    phi: float,
    logarithmic: bool,
    steps: int,
    room: np.ndarray,
    bits: np.ndarray,
    result: np.ndarray,
) -> None:
    """Both sides lie on one rising line, where `K` is a decay from each point to the next.

    So `K w` is what decays in from below plus what decays in from above. A step sweeps one way.
    It adds that way's part to the other's, which the step before left in `held`, and puts the new
    scaling there. For the other side's points it leaves its own part of the next product.
    """
    rows, points = keys.shape
    log_mass, decay = whole(room, ROWS)[0], whole(room, ROWS)[1]
    held, kept = whole(room, ROWS)[2], whole(room, ROWS)[3]
    for tile in range(0, points, TILE):
        for lane in range(ROWS):
            row = keys[min(lane, rows - 1)]  # spare lanes repeat a row
            for i in range(np.uint64(tile), np.uint64(min(tile + TILE, points))):
                bits[0, i, lane] = row[i] >> np.uint64(32)
                room[1, i, lane] = np.int32(points // 2 - np.int32(row[i]))

    # The sign of `decay` tells a point's side, and its size the step to the point below.
    below = arriving = 0.0
    for i in range(points):
        mass, side = log_mass[i], where(decay[i] > 0, 1, -1)
        logarithm = log2(mass + TINY)
        place = logarithm if logarithmic else LOG2_E * mass
        factor = exp2(-lam * abs(place - below))
        arriving *= factor
        log_mass[i], decay[i] = where(mass > 0, logarithm, -1e9), side * factor
        held[i] = where(side > 0, 1, arriving)
        arriving += where(side > 0, 1, 0)
        below = place

    for step in range(steps):
        is_last, is_upward = step == steps - 1, step % 2
        # The new value is mass^own times (K w)^others.
        own, others = (phi, -phi) if not is_last else (0.0, 1.0) if is_upward else (phi, 1 - phi)
        arriving = leaving = 0.0
        for n in range(points):
            i = n if is_upward else points - 1 - n
            factor = abs(decay[i if is_upward else min(i + 1, points - 1)])
            arriving, leaving = arriving * factor, leaving * factor
            is_turn = decay[i] * (1 if is_upward else -1) > 0
            spread = (held[i] + arriving) * (1 / math.e) + TINY
            new = exp2(own * log_mass[i] + others * log2(spread))
            arriving += where(is_turn, 0, held[i])
            held[i] = where(is_turn, new, leaving)
            leaving += where(is_turn, new, 0)
        if is_upward and step == steps - 3:
            for i in range(points):
                kept[i] = held[i]

    if steps % 2 == 0:
        for i in range(points):
            held[i] *= kept[i]
    for tile in range(0, points, TILE):
        for lane in range(rows):
            for i in range(np.uint64(tile), np.uint64(min(tile + TILE, points))):
                result[lane, np.uint32(keys[lane, i])] = room[2, i, lane]


def level_sums(
    level: np.ndarray, b: np.ndarray, lam: float, phi: float, logarithmic: bool
) -> np.ndarray:
    """`Σ b^φ exp(-λC)^(1-φ)` for each row, of which `Kν` is a multiple whatever ξ is."""
    sums = np.empty((len(b), 1))
    levels = np.repeat(level.astype(np.float32), LANES, axis=1)
    _level_sums(levels, b, (1 - phi) * lam, phi, logarithmic, sums)
    return sums


@kernel
def _level_sums(
    levels: np.ndarray, b: np.ndarray, rate: float, phi: float, logarithmic: bool, sums: np.ndarray
) -> None:
    rows, points = b.shape
    for r in range(rows):
        level, total = whole(levels)[r], 0.0
        log_level = log2(level + TINY)
        for first in range(0, points, LANES):
            mass = at(b, first)[r]
            log_mass = log2(mass + TINY)
            cost = abs(log_mass - log_level if logarithmic else LOG2_E * (mass - level))
            total += where(mass > 0, exp2(phi * log_mass - rate * cost), 0)
        sums[r, 0] = summed(total)
