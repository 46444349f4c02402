"""Both passes of an iteration again, for up to four sources on as many channels.

Their number is the length of a tuple, and so known when compiling. The loops over them unroll, and
a frame goes from the mixture to its sums in registers. For stereo that takes half the time.
`demixing.py` and `covariances.py` say what the passes compute, and choose between the kernels.
"""

from collections.abc import Iterator
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from bsscli.kernels.blocks import AHEAD, CHUNK
from bsscli.kernels.jit import kernel
from bsscli.kernels.lanes import LANES, at, conj, local, norm, prefetch, unrolled, whole
from bsscli.kernels.loading import store_loaded_means

FEW = 4


@kernel
def demix_few(
    rows: np.ndarray,
    blocks: np.ndarray,
    noise: np.ndarray,
    start: int,
    stop: int,
    power: tuple[np.ndarray, ...],
    sums_room: np.ndarray,
) -> None:
    """Adds to the sums instead of filling in `power`, if there is room for them."""
    size, frames, is_summed = len(power), len(power[0]), sums_room.shape[1] > 0
    d, floors, sums = local(np.complex64, power, power), local(np.float32, power), whole(sums_room)
    squares = local(np.float32, power)
    for first in range(start, stop, LANES):
        x = whole(blocks)[first // LANES]
        for n in range(size):
            floors[n] = 0
            for m in range(size):
                d[n, m] = at(rows, first)[n, m]
                floors[n] += norm(d[n, m]) * at(noise, first)[()]
        for t in range(frames):
            _square_outputs(d, x[t], floors, squares)
            for n in range(size):
                prefetch(x, (t + CHUNK, n))
                if is_summed:
                    sums[n, t] += squares[n]
                else:
                    at(power[n], first)[t] = squares[n]
                    prefetch(at(power[n], first + AHEAD), t)


@kernel
def accumulate_few(
    rows: np.ndarray,
    blocks: np.ndarray,
    noise: np.ndarray,
    variances: tuple[np.ndarray, ...],
    origin: int,
    start: int,
    stop: int,
    covariances: np.ndarray,
) -> None:
    """For the bins from `start` to `stop`. Those of `covariances` begin at `origin`."""
    size, frames, is_level = len(variances), len(variances[0]), variances[0].shape[1] == 1
    d = local(np.complex64, variances, variances)
    weights, totals = local(np.float32, variances), local(np.float32, variances)
    running = local(np.complex64, variances, variances, variances)
    sums = local(np.complex64, variances, variances, variances)
    for first in range(start, stop, LANES):
        x = whole(blocks)[first // LANES]
        for n in range(size):
            totals[n] = 0
            for m in range(size):
                d[n, m] = at(rows, first)[n, m]

        _clear(sums)
        for earliest in range(0, frames, CHUNK):  # short sums round less
            _clear(running)
            for t in range(earliest, min(earliest + CHUNK, frames)):
                for n in range(size):
                    prefetch(x, (t + CHUNK, n))
                    if is_level:
                        weights[n] = np.float32(1) / variances[n][t, 0]
                    else:
                        weights[n] = 1 / at(variances[n], first)[t]
                        prefetch(at(variances[n], first + AHEAD), t)
                _add_frame(d, x[t], weights, totals, running)
            _add(running, sums)

        sizes, result = (size, size, size, frames), at(covariances, first - origin)
        store_loaded_means(sums, totals, d, at(noise, first)[()], sizes, result)


@unrolled
def _square_outputs(d: Any, x: Any, floors: Any, squares: Any) -> None:
    for n, y in enumerate(_outputs(d, x)):
        squares[n] = norm(y) + floors[n]


@unrolled
def _add_frame(d: Any, x: Any, weights: Any, totals: Any, sums: Any) -> None:
    y = _outputs(d, x)
    for i, j, n in _lower_triangles(len(d)):
        sums[i, j, n] += weights[n] * (y[i] * conj(y[j]) if i != j else norm(y[i]))
    for n in range(len(d)):
        totals[n] += weights[n]


@unrolled
def _clear(sums: Any) -> None:
    for entry in _lower_triangles(len(sums)):
        sums[entry] = 0


@unrolled
def _add(some: Any, sums: Any) -> None:
    for entry in _lower_triangles(len(sums)):
        sums[entry] += some[entry]


def _outputs(d: Any, x: Any) -> list[Any]:
    """`d @ x`"""
    products = [[d[n, m] * x[m] for m in range(len(d))] for n in range(len(d))]
    return [sum(others, first) for first, *others in products]


def _lower_triangles(size: int) -> Iterator[tuple[int, int, int]]:
    """(row, column, source)"""
    for j, i in combinations_with_replacement(range(size), 2):
        yield from ((i, j, n) for n in range(size))
