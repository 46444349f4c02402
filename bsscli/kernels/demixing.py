"""The first pass of every iteration: the outputs `y = D x`, and their power."""

import numpy as np

from bsscli.kernels.jit import kernel, summing_kernel
from bsscli.kernels.planes import GROUP, strips, to_planes
from bsscli.kernels.threads import parallel_map


def demix(
    rows: np.ndarray, x: np.ndarray, offset: np.ndarray, y: np.ndarray, power: np.ndarray
) -> None:
    """Set the planes y to `rows @ x`, and power (row, frame, bin) to |y|² + offset (row, bin).

    If power is (row, frame, 1), it gets the mean over bins.
    """
    d, offset = to_planes(rows), np.ascontiguousarray(offset, np.float32)
    group = (0,) * min(len(x), GROUP)  # a tuple's length is known when compiling, so loops unroll
    bins = rows.shape[2]
    sums = parallel_map(
        lambda strip: _demix(d, x, offset, group, strip.start, strip.stop, y, power), strips(bins)
    )
    if power.shape[2] == 1:
        power[..., 0] = sum(sums) / bins


@summing_kernel
def _demix(
    d: np.ndarray,
    x: np.ndarray,
    offset: np.ndarray,
    group: tuple,
    first: int,
    stop: int,
    y: np.ndarray,
    power: np.ndarray,
) -> np.ndarray:
    """One strip of bins. Returns its sums of power, (row, frame), if there is no room for more."""
    sums = np.zeros(power.shape[:2], np.float32)
    for t in range(power.shape[1]):
        for n in range(len(d)):
            y_re, y_im = y[n, 0, t, first:stop], y[n, 1, t, first:stop]
            _sum_group(d[n], x, t, first, group, y_re, y_im)
            for m in range(len(group), len(x)):
                d_re, d_im = d[n, 0, m, first:], d[n, 1, m, first:]
                x_re, x_im = x[m, 0, t, first:], x[m, 1, t, first:]
                for f in range(len(y_re)):
                    y_re[f] += d_re[f] * x_re[f] - d_im[f] * x_im[f]
                    y_im[f] += d_re[f] * x_im[f] + d_im[f] * x_re[f]
            floor, total = offset[n, first:], np.float32(0)
            if power.shape[2] == 1:
                for f in range(len(y_re)):
                    total += y_re[f] * y_re[f] + y_im[f] * y_im[f] + floor[f]
                sums[n, t] = total
            else:
                square = power[n, t, first:]
                for f in range(len(y_re)):
                    square[f] = y_re[f] * y_re[f] + y_im[f] * y_im[f] + floor[f]
    return sums


@kernel
def _sum_group(
    row: np.ndarray,
    x: np.ndarray,
    t: int,
    first: int,
    group: tuple,
    y_re: np.ndarray,
    y_im: np.ndarray,
) -> None:
    """The first channels' part of one output in one frame, which is usually all of it."""
    for f in range(len(y_re)):
        re = im = np.float32(0)
        g = np.uint64(first + f)
        for m in range(len(group)):
            re += row[0, m, g] * x[m, 0, t, g] - row[1, m, g] * x[m, 1, t, g]
            im += row[0, m, g] * x[m, 1, t, g] + row[1, m, g] * x[m, 0, t, g]
        y_re[f], y_im[f] = re, im
