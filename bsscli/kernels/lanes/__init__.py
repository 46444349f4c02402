"""Lanes: eight bins or frames that a kernel treats as one number, and the processor as SIMD.

A kernel is written as if for a single bin, and loops over the bins eight at a time:

    for first in range(0, bins, LANES):
        a, b = at(left, first), at(right, first)  # indexed without their last axis
        total = 0.0
        for k in range(size):
            total += a[k] * conj(b[k])

Lanes never mix, except in `summed`, so a result does not depend on how the bins were shared out.
Writing kernels needs only the names below. The files beside this one teach them to numba.
"""

from bsscli.kernels.lanes.arrays import at, local, prefetch, scratch, whole
from bsscli.kernels.lanes.functions import (
    conj,
    exp2,
    log2,
    maximum,
    norm,
    sign,
    sqrt,
    summed,
    where,
)
from bsscli.kernels.lanes.unrolling import unrolled
from bsscli.kernels.lanes.values import LANES, formula

__all__ = [
    "LANES",
    "at",
    "conj",
    "exp2",
    "formula",
    "local",
    "log2",
    "maximum",
    "norm",
    "prefetch",
    "scratch",
    "sign",
    "sqrt",
    "summed",
    "unrolled",
    "where",
    "whole",
]
