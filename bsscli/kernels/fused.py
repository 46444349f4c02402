"""The demixing's whole share of an iteration in one call, for up to four sources and channels.

A block of bins gets its covariances, its update and its new power while it is in the cache, so the
mixture is fetched once and not twice. On stereo, the calls between those steps took as long again.
"""

from collections.abc import Sequence

import numpy as np

from bsscli.kernels.few_channels import accumulate_few, demix_few
from bsscli.kernels.jit import kernel
from bsscli.kernels.lanes import LANES, at, local, scratch
from bsscli.kernels.rows import Turns, take_turns
from bsscli.kernels.threads import parallel_map, pieces


def improve_and_demix(
    rows: np.ndarray,
    x: np.ndarray,
    noise: np.ndarray,
    variances: Sequence[np.ndarray],
    turns: Turns,
    power: np.ndarray,
) -> float:
    """`weighted_covariances`, `project_rows` and `demix`, with `rows` changed in place.

    Returns the step's mean log |det|².
    """
    size, _, bins = rows.shape
    determinants, order = np.empty(bins), np.array(turns)

    def improve(strip: slice) -> np.ndarray:
        sums = scratch(np.float32, size, power.shape[1] * (power.shape[2] < bins))
        sums.fill(0)
        given = rows, x, noise, (*variances,), order, strip.start, strip.stop
        _improve(*given, scratch(complex, 2 * size + 2, size, size), (*power,), sums, determinants)
        return sums

    sums = parallel_map(improve, pieces(bins, size * (x.shape[1] + 4 * size**2) // 3, LANES))
    if power.shape[2] < bins:
        power[..., 0] = sum(sums) @ np.full(LANES, 1 / bins, np.float32)
    return float(np.log(determinants).sum() / bins)


@kernel
def _improve(
    rows: np.ndarray,
    blocks: np.ndarray,
    noise: np.ndarray,
    variances: tuple[np.ndarray, ...],
    turns: np.ndarray,
    start: int,
    stop: int,
    room: np.ndarray,
    power: tuple[np.ndarray, ...],
    sums: np.ndarray,
    determinants: np.ndarray,
) -> None:
    size, old = len(variances), local(np.complex128, variances)
    covariances, step, spare = room[:size], room[size], room[size + 1 :]
    for first in range(start, stop, LANES):
        accumulate_few(rows, blocks, noise, variances, first, first, first + LANES, covariances)
        take_turns(covariances, turns, spare, step, determinants[first:])
        for m in range(size):
            for k in range(size):
                old[k] = at(rows, first)[k, m]
            for n in range(size):
                total = 0.0
                for k in range(size):
                    total += at(step, 0)[n, k] * old[k]
                at(rows, first)[n, m] = total
        demix_few(rows, blocks, noise, first, first + LANES, power, sums)
