"""The inner loops of `methods/permutation`, which says what they are for."""

import numpy as np

from bsscli.kernels.jit import kernel
from bsscli.kernels.lanes import LANES, at, maximum, scratch, summed, whole
from bsscli.kernels.threads import parallel_map, pieces


def agreement(
    envelopes: np.ndarray, order: np.ndarray, reaches: list[int], overall: np.ndarray
) -> np.ndarray:
    """(bin, place, output): each of float32 (bin, output, frame) times what a place expects.

    That is `overall` (place, frame), and for each reach the sum of the bins around in their
    `order`, at unit length. The two adjacent bins are left out: a bin leaks into them.
    """
    bins, sources, frames = envelopes.shape
    scores = np.empty((bins, sources, sources), np.float32)
    given = np.ascontiguousarray(envelopes), order, np.array(reaches), np.ascontiguousarray(overall)

    def fill(band: slice) -> None:
        sums = scratch(np.float32, sources + 1, len(reaches), -(-frames // LANES))
        sums.fill(0)
        _agree(*given, band.start, band.stop, sums, scores)

    parallel_map(fill, pieces(bins, sources * frames, 8 * max(reaches)))
    return scores


@kernel
def _agree(
    envelopes: np.ndarray,
    order: np.ndarray,
    reaches: np.ndarray,
    overall: np.ndarray,
    start: int,
    stop: int,
    room: np.ndarray,
    scores: np.ndarray,
) -> None:
    """The sums run along the bins: in each, two enter and two leave."""
    (bins, sources, _), parts, widest = envelopes.shape, room.shape[2], 0
    sums, expected = whole(room), whole(room)[sources, 0]
    for n in range(len(reaches)):
        widest = max(widest, reaches[n])
    for f in range(start - 2 * widest, stop):
        for place in range(sources):
            for p in range(parts if f >= start else 0):
                expected[p] = at(overall, p * LANES)[place]
            for n in range(len(reaches)):
                own, edges = sums[place, n], (f + reaches[n], f + 1, f - 2, f - reaches[n] - 1)
                for k in range(4):
                    if max(start - reaches[n], 0) <= edges[k] < bins:
                        sign, output = 1 - k % 2 * 2, order[edges[k], place]
                        for p in range(parts):
                            own[p] += sign * at(envelopes, p * LANES)[edges[k], output]
                if f >= start:
                    square = 0.0
                    for p in range(parts):
                        square += own[p] * own[p]
                    scale = (summed(square) + 1e-20) ** -0.5
                    for p in range(parts):
                        expected[p] += scale * own[p]
            for output in range(sources if f >= start else 0):
                total = 0.0
                for p in range(parts):
                    total += expected[p] * at(envelopes, p * LANES)[f, output]
                scores[f, place, output] = summed(total)


def best_sums(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """(i, j): the sum over groups of the highest `before[i] + after[j]` among a group's choices.

    Both are (group, choice, index).
    """
    before, after = (np.ascontiguousarray(each, np.float32) for each in (before, after))
    sums = np.empty((before.shape[2], after.shape[2]), np.float32)
    _best_sums(before, after, sums)
    return sums


@kernel
def _best_sums(before: np.ndarray, after: np.ndarray, sums: np.ndarray) -> None:
    groups, choices, count = after.shape
    for first in range(0, count, LANES):
        own = at(after, first)
        for i in range(len(sums)):
            total = 0.0
            for g in range(groups):
                best = own[g, 0] + before[g, 0, i]
                for choice in range(1, choices):
                    best = maximum(best, own[g, choice] + before[g, choice, i])
                total += best
            at(sums, first)[i] = total


def assignments(scores: np.ndarray) -> np.ndarray:
    """For each of (matrix, row, column), the rows' columns with the highest total.

    The Hungarian method, by shortest augmenting paths. SciPy has it too, but takes longer to import
    than a short separation takes.
    """
    count, size, _ = scores.shape
    rows = np.empty((count, size + 1), np.int64)

    def fill(part: slice) -> None:
        costs = -np.nan_to_num(scores[part], posinf=0, neginf=0).astype(float)
        _assign(costs, np.empty((4, size + 1)), np.empty(size + 1, np.int64), rows[part])

    parallel_map(fill, pieces(count, size**2))
    return rows[:, :size].argsort()


@kernel
def _assign(costs: np.ndarray, room: np.ndarray, before: np.ndarray, rows: np.ndarray) -> None:
    """Each column's row. A row enters by one more column, and pushes others along to a free one."""
    size, row_price, price, slack, is_seen = costs.shape[1], room[0], room[1], room[2], room[3]
    for n in range(len(costs)):
        owner = rows[n]
        for j in range(size + 1):
            owner[j], row_price[j], price[j] = -1, 0, 0
        for entering in range(size):
            for j in range(size + 1):
                slack[j], is_seen[j] = np.inf, 0
            column, owner[size] = size, entering
            while owner[column] >= 0:
                is_seen[column], row, nearest = 1, owner[column], -1
                for j in range(size):
                    if not is_seen[j]:
                        reduced = costs[n, row, j] - row_price[row] - price[j]
                        if reduced < slack[j]:
                            slack[j], before[j] = reduced, column
                        if nearest < 0 or slack[j] < slack[nearest]:
                            nearest = j
                column, step = nearest, slack[nearest]
                for j in range(size + 1):
                    if is_seen[j]:
                        row_price[owner[j]] += step
                        price[j] -= step
                    else:
                        slack[j] -= step
            while column != size:
                owner[column], column = owner[before[column]], before[column]
