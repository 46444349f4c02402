"""The sums of an NMF's multiplicative steps, for `R = V @ U + floor` fitted to a power `P`.

`R` and the terms `P / R²` and `1 / R` are made a few frames at a time, and never leave the cache.
"""

from functools import reduce

import numpy as np

from bsscli.kernels.jit import kernel
from bsscli.kernels.lanes import LANES, at, prefetch, scratch, summed, whole
from bsscli.kernels.threads import parallel_map, pieces

FRAMES, BLOCKS = 4, 16  # that are worked on together
WIDE = 2 * LANES  # bins in a block


def nmf_sums(
    power: np.ndarray, v: np.ndarray, u: np.ndarray, floor: float, *, for_bases: bool
) -> np.ndarray:
    """`V' @ term` as (2, basis, bin), or else `term @ U'` as (2, frame, basis)."""
    (frames, bins), count = power.shape, len(u)
    power, padded = np.ascontiguousarray(power), np.zeros((-(-frames // FRAMES) * FRAMES, count))
    padded[:frames] = v
    padded, of_bases = padded.astype(u.dtype), np.empty((2, count, bins * for_bases), u.dtype)

    def in_strip(strip: slice) -> np.ndarray:
        room = scratch(u.dtype.type, 3 * count + 2 * FRAMES, BLOCKS, width=WIDE)
        rooms = room, room.reshape(len(room), -1, LANES)
        of_frames = np.zeros((2, len(padded) * (not for_bases), count), u.dtype)
        _add_up(power, padded, u, floor, strip.start, strip.stop, *rooms, of_bases, of_frames)
        return of_frames

    parts = parallel_map(in_strip, pieces(bins, frames // 2, WIDE))
    return of_bases if for_bases else reduce(np.add, parts)[:, :frames]


@kernel
def _add_up(
    power: np.ndarray,
    v: np.ndarray,
    bases: np.ndarray,
    floor: float,
    start: int,
    stop: int,
    room: np.ndarray,
    narrow: np.ndarray,
    of_bases: np.ndarray,
    of_frames: np.ndarray,
) -> None:
    """Fills whichever of the last two is not empty. `narrow` is `room` in ordinary lanes."""
    count, last, halves = np.uint64(len(bases)), len(power) - 1, whole(narrow)
    u, sums, terms = whole(room, WIDE), whole(room[count:], WIDE), whole(room[-8:], WIDE)
    for lowest in range(start, stop, BLOCKS * WIDE):
        blocks = min(BLOCKS, -((lowest - stop) // WIDE))
        for k in range(count):
            for h in range(2 * blocks):
                halves[k, h] = at(bases, lowest + h * LANES)[k]
                halves[count + k, h] = halves[count + count + k, h] = 0
        for t in range(0, len(v), FRAMES):
            for j in range(FRAMES):
                for h in range(2 * blocks):
                    p = at(power, lowest + h * LANES)
                    halves[3 * len(bases) + j, h] = p[min(t + j, last)]
                    prefetch(p, t + FRAMES + j)
            v0, v1, v2, v3 = v[t], v[t + 1], v[t + 2], v[t + 3]
            for b in range(blocks):
                r0 = r1 = r2 = r3 = floor
                for k in range(count):
                    r0, r1 = r0 + u[k, b] * v0[k], r1 + u[k, b] * v1[k]
                    r2, r3 = r2 + u[k, b] * v2[k], r3 + u[k, b] * v3[k]
                terms[4, b], terms[5, b], terms[6, b], terms[7, b] = 1 / r0, 1 / r1, 1 / r2, 1 / r3
                for j in range(FRAMES):
                    terms[j, b] = terms[j, b] * terms[FRAMES + j, b] * terms[FRAMES + j, b]
            for term in range(2):
                a0, a1 = terms[FRAMES * term], terms[FRAMES * term + 1]
                a2, a3 = terms[FRAMES * term + 2], terms[FRAMES * term + 3]
                for k in range(count):
                    if of_bases.size:
                        w0, w1, w2, w3, total = (
                            v0[k],
                            v1[k],
                            v2[k],
                            v3[k],
                            sums[np.uint64(term) * count + k],
                        )
                        for b in range(blocks):
                            total[b] = total[b] + a0[b] * w0 + a1[b] * w1 + a2[b] * w2 + a3[b] * w3
                    else:
                        s0 = s1 = s2 = s3 = 0.0
                        for b in range(blocks):
                            s0, s1 = s0 + a0[b] * u[k, b], s1 + a1[b] * u[k, b]
                            s2, s3 = s2 + a2[b] * u[k, b], s3 + a3[b] * u[k, b]
                        of_frames[term, t, k] += summed(s0)
                        of_frames[term, t + 1, k] += summed(s1)
                        of_frames[term, t + 2, k] += summed(s2)
                        of_frames[term, t + 3, k] += summed(s3)
        for row in range(2 * len(of_bases[0]) if of_bases.size else 0):
            for h in range(2 * blocks):
                at(of_bases, lowest + h * LANES)[divmod(row, len(bases))] = halves[
                    len(bases) + row, h
                ]
