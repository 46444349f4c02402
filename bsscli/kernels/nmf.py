"""An NMF's `R = V @ U + floor`, and the sums of its multiplicative steps towards a power `P`.

`R` and the terms `P / R²` and `1 / R` are made a tile at a time, and never leave the cache. A tile
is long on the axis that is summed over, so that the sums stay in registers.
"""

from functools import reduce

import numpy as np

from bsscli.kernels.jit import kernel
from bsscli.kernels.lanes import LANES, at, local, prefetch, scratch, summed, whole
from bsscli.kernels.threads import parallel_map, pieces

FRAMES, BASES = 4, 5  # that are worked on together
LONG = 32  # a tile has so many frames or blocks, and FRAMES of the other
PRODUCT, FOR_BASES, FOR_FRAMES = range(3)


def nmf_product(v: np.ndarray, u: np.ndarray, floor: float, product: np.ndarray) -> None:
    _in_strips(PRODUCT, product, v, u, floor)


def nmf_sums(
    power: np.ndarray, v: np.ndarray, u: np.ndarray, floor: float, *, for_bases: bool
) -> np.ndarray:
    """`V' @ term` as (2, basis, bin), or else `term @ U'` as (2, frame, basis)."""
    wanted, power = FOR_BASES if for_bases else FOR_FRAMES, np.ascontiguousarray(power)
    parts = _in_strips(wanted, power, v, u, floor)
    return parts[0][:, : len(u)] if for_bases else reduce(np.add, parts)[:, : len(v), : len(u)]


def _in_strips(
    wanted: int, cells: np.ndarray, v: np.ndarray, u: np.ndarray, floor: float
) -> list[np.ndarray]:
    (frames, bins), count = cells.shape, len(u) + -len(u) % BASES
    padded = np.zeros((frames + -frames % FRAMES, count), u.dtype)
    padded[:frames, : len(u)] = v
    tile = (LONG, FRAMES) if wanted == FOR_BASES else (FRAMES, LONG)
    of_bases = np.zeros((2, count, bins * (wanted == FOR_BASES)), u.dtype)

    def in_strip(strip: slice) -> np.ndarray:
        rooms = scratch(u.dtype.type, tile[1], count), scratch(u.dtype.type, *tile, 2)
        sums = np.zeros((2, *padded.shape), u.dtype) if wanted == FOR_FRAMES else of_bases
        _in_tiles(wanted, cells, padded, u, floor, strip.start, strip.stop, *rooms, sums)
        return sums

    return parallel_map(in_strip, pieces(bins, frames // 2, LANES))


@kernel
def _in_tiles(
    wanted: int,
    cells: np.ndarray,
    v: np.ndarray,
    bases: np.ndarray,
    floor: float,
    start: int,
    stop: int,
    u_room: np.ndarray,
    terms_room: np.ndarray,
    sums: np.ndarray,
) -> None:
    """`cells` holds the power, or takes the product."""
    height, width, last, count = len(terms_room), len(u_room), len(cells) - 1, v.shape[1]
    u, terms = whole(u_room), whole(terms_room)
    r, running = local(v.dtype, FRAMES), local(v.dtype, 2, BASES)
    for lowest in range(start, stop, width * LANES):
        blocks = min(width, -((lowest - stop) // LANES))
        for b in range(blocks):
            for k in range(count):
                u[b, k] = at(bases, lowest + b * LANES)[k] if k < len(bases) else 0.0
        for earliest in range(0, len(v), height):
            frames = min(height, len(v) - earliest)
            for t in range(earliest, earliest + frames, FRAMES):
                for b in range(blocks):
                    for j in range(FRAMES):
                        r[j] = floor
                    for k in range(len(bases)):
                        for j in range(FRAMES):
                            r[j] += u[b, k] * v[np.uint64(t + j), np.uint64(k)]
                    own = at(cells, lowest + b * LANES)
                    for j in range(FRAMES):
                        prefetch(own, t + j + 2 * FRAMES)
                        if wanted != PRODUCT:
                            terms[t + j - earliest, b, 1] = inverse = 1 / r[j]
                            terms[t + j - earliest, b, 0] = (
                                own[min(t + j, last)] * inverse * inverse
                            )
                        elif t + j <= last:
                            own[t + j] = r[j]

            for k in range(0, 0 if wanted == PRODUCT else count, BASES):
                for kept in range(blocks if wanted == FOR_BASES else frames):
                    for j in range(BASES):
                        running[0, j] = running[1, j] = 0
                    if wanted == FOR_BASES:
                        for t in range(frames):
                            for j in range(BASES):
                                weight = v[np.uint64(earliest + t), np.uint64(k + j)]
                                running[0, j] += terms[t, kept, 0] * weight
                                running[1, j] += terms[t, kept, 1] * weight
                        for j in range(BASES):
                            at(sums, lowest + kept * LANES)[0, k + j] += running[0, j]
                            at(sums, lowest + kept * LANES)[1, k + j] += running[1, j]
                    else:
                        for b in range(blocks):
                            for j in range(BASES):
                                running[0, j] += terms[kept, b, 0] * u[b, k + j]
                                running[1, j] += terms[kept, b, 1] * u[b, k + j]
                        for j in range(BASES):
                            sums[0, earliest + kept, k + j] += summed(running[0, j])
                            sums[1, earliest + kept, k + j] += summed(running[1, j])
