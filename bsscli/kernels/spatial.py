"""The passes over every frame and bin that the models of `methods.spatial` make.

A Hermitian matrix H is *packed* as the real matrix `Re H + Im H`, flattened. Then `tr(A B)` is the
dot product of the packed A and B. Each call works on a strip of bins: arrays with a frame axis are
whole, and matrices are (block, ..., packed, lane) for the strip alone. `channels` is a tuple as
long as their number, which is then known when compiling, so that the small loops unroll.
"""

import math
from typing import Any

import numpy as np

from bsscli.kernels.jit import inner, kernel
from bsscli.kernels.lanes import LANES, at, conj, formula, local, log2, norm, sqrt, whole
from bsscli.kernels.lanes.vectors import Complex

TINY = 1e-30  # gives digital silence the same distance from every source
MOST_CHANNELS = 8
MOST_ENTRIES = MOST_CHANNELS**2
MOST_SOURCES = 64


@kernel
def mixture_pass(
    spectra: np.ndarray,  # (channel, frame, bin)
    channels: tuple[np.ndarray, ...],
    start: int,
    precisions: np.ndarray,  # (block, source, packed, lane): B⁻¹, with determinant 1
    priors: np.ndarray,  # (source, frame or 1, band)
    bands: np.ndarray,  # (block, lane): the band of each bin
    posteriors: np.ndarray,  # (source, frame, bin), filled in: γ
    powers: np.ndarray,  # the same or empty, filled in: γ xᴴB⁻¹x / channels
    scatter: np.ndarray,  # like precisions or empty, added to: γ x xᴴ / xᴴB⁻¹x
    likelihood: np.ndarray,  # (block, lane), added to
    prior: np.ndarray,  # (block, source, lane), scratch
) -> None:
    size, (blocks, sources, _, _) = len(channels), precisions.shape
    x, outer = local(np.complex64, MOST_CHANNELS), local(np.float32, MOST_ENTRIES)
    nearness, density = local(np.float32, MOST_SOURCES), local(np.float32, MOST_SOURCES)
    for t in range(spectra.shape[1]):
        for n in range(sources if t < priors.shape[1] else 0):
            for block in range(blocks):
                if bands[block, 0] == bands[block, LANES - 1]:
                    whole(prior)[block, n] = priors[n, t, bands[block, 0]]
                else:
                    for lane in range(LANES):
                        prior[block, n, lane] = priors[n, t, bands[block, lane]]
        for block in range(blocks):
            first, length, total = start + block * LANES, TINY, TINY * 1e-7
            for i in range(size):
                x[i] = at(spectra, first)[i, t]
                length += norm(x[i])
            _outer(x, size, outer)
            for n in range(sources):
                nearness[n] = 1 / (abs(_dot(whole(precisions)[block, n], outer, size)) + TINY)
                density[n] = whole(prior)[block, n]
                for _ in range(size):
                    density[n] *= length * nearness[n]
                total += density[n]
            whole(likelihood)[block] += math.log(2) * log2(total)
            share = 1 / total
            for n in range(sources):
                posterior = density[n] * share
                at(posteriors, first)[n, t] = posterior
                if len(powers):
                    at(powers, first)[n, t] = posterior / (size * nearness[n])
                if len(scatter):
                    _add_scaled(whole(scatter)[block, n], posterior * nearness[n], outer, size)


@kernel
def full_rank_pass(
    spectra: np.ndarray,  # (channel, frame, bin)
    channels: tuple[np.ndarray, ...],
    start: int,
    covariances: np.ndarray,  # (block, source, packed, lane): R
    powers: np.ndarray,  # (source, frame, bin): v, so that Σ = sum of v R, and z = Σ⁻¹x
    solved: np.ndarray,  # like spectra or empty, filled in: z
    updated: np.ndarray,  # like powers or empty, filled in: v sqrt(zᴴR z / tr(Σ⁻¹R))
    observed: np.ndarray,  # like covariances or empty, added to: v z zᴴ
    expected: np.ndarray,  # the same: v Σ⁻¹
    cost: np.ndarray,  # (block, lane), added to: xᴴz + log det Σ
) -> None:
    size, (blocks, sources, _, _) = len(channels), covariances.shape
    x, z = local(np.complex64, MOST_CHANNELS), local(np.complex64, MOST_CHANNELS)
    matrix, outer = local(np.float32, MOST_ENTRIES), local(np.float32, MOST_ENTRIES)
    for t in range(spectra.shape[1]):
        for block in range(blocks):
            first, own = start + block * LANES, whole(covariances)[block]
            for p in range(size * size):
                matrix[p] = 0
            for n in range(sources):
                _add_scaled(matrix, at(powers, first)[n, t], own[n], size)
            spent = math.log(2) * _invert(matrix, size, z)
            for i in range(size):
                x[i] = at(spectra, first)[i, t]
            for i in range(size):
                z[i] = matrix[i * size + i] * x[i]
                for j in range(size):
                    if j != i:
                        z[i] += _entry(matrix[i * size + j], matrix[j * size + i]) * x[j]
                spent += (conj(x[i]) * z[i]).real
                if len(solved):
                    at(solved, first)[i, t] = z[i]
            whole(cost)[block] += spent
            _outer(z, size, outer)
            for n in range(len(updated)):
                power = at(powers, first)[n, t]
                ratio = _dot(own[n], outer, size) / _dot(own[n], matrix, size)
                at(updated, first)[n, t] = power * sqrt(abs(ratio))
                if len(observed):
                    _add_scaled(whole(observed)[block, n], power, outer, size)
                    _add_scaled(whole(expected)[block, n], power, matrix, size)


def blur(values: np.ndarray, weight: float, floor: float) -> None:
    """In place, (frame, bin): mix in `weight` of each neighbour in time and frequency."""
    _blur(values, weight, floor, values[0].copy(), np.empty(values.shape[1] + 2, np.float32))


@kernel
def _blur(
    values: np.ndarray, weight: float, floor: float, before: np.ndarray, row: np.ndarray
) -> None:
    frames, bins = values.shape
    own = 1 - 2 * weight
    for t in range(frames):
        for first in range(0, bins, LANES):
            now, after = at(values, first)[t], at(values, first)[min(t + 1, frames - 1)]
            at(row, first + 1)[()] = own * now + weight * (at(before, first)[()] + after)
            at(before, first)[()] = now
        row[0], row[bins + 1] = row[1], row[bins]
        for first in range(0, bins, LANES):
            sides = at(row, first)[()] + at(row, first + 2)[()]
            at(values, first)[t] = own * at(row, first + 1)[()] + weight * sides + floor


@inner
def _invert(matrix: np.ndarray, size: int, column: np.ndarray) -> Any:
    """In place, by sweeping each pivot, which keeps it Hermitian. Returns log2 det."""
    logarithm = 0.0
    for k in range(size):
        for i in range(size):
            column[i] = _entry(matrix[i * size + k], matrix[k * size + i])
        logarithm += log2(column[k].real)
        scale = 1 / column[k].real
        column[k] = -1
        # The pivot's row and column start from 0, so one rank-one update gives every entry.
        for i in range(size):
            for j in range(size):
                kept = matrix[i * size + j] if i != k and j != k else 0.0
                matrix[i * size + j] = kept - _packed(scale * column[i], column[j])
    for p in range(size * size):
        matrix[p] = -matrix[p]
    return logarithm


@inner
def _outer(x: np.ndarray, size: int, outer: np.ndarray) -> None:
    """`x xᴴ`, packed."""
    for i in range(size):
        for j in range(size):
            outer[i * size + j] = _packed(x[i], x[j])


@inner
def _dot(a: np.ndarray, b: np.ndarray, size: int) -> Any:
    total = 0.0
    for p in range(size * size):
        total += a[p] * b[p]
    return total


@inner
def _add_scaled(total: np.ndarray, scale: Any, terms: np.ndarray, size: int) -> None:
    for p in range(size * size):
        total[p] += scale * terms[p]


@formula
def _packed(a: Any, b: Any) -> Any:
    """The packed entry that `a conj(b)` gives."""
    return b.real * (a.real + a.imag) + b.imag * (a.imag - a.real)


@formula
def _entry(own: Any, mirrored: Any) -> Any:
    """A matrix's entry, from the packed one in its place and the one across the diagonal."""
    return Complex(0.5 * (own + mirrored), 0.5 * (own - mirrored))
