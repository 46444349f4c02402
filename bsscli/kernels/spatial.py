"""The passes over every frame and bin that the models of `methods.spatial` make.

A Hermitian matrix H is *packed* as the real matrix `Re H + Im H`, flattened. Then `tr(A B)` is the
dot product of the packed A and B. Each call works on a strip of bins that begins at `first`: arrays
with a frame axis are whole, and matrices are cut to the strip.
"""

import numpy as np

from bsscli.kernels.elementary import log
from bsscli.kernels.jit import kernel

F32 = np.float32
TINY = F32(1e-30)  # gives digital silence the same distance from every source


@kernel
def mixture_pass(
    spectra: np.ndarray,  # (channel, frame, bin)
    first: int,
    precisions: np.ndarray,  # (source, packed, strip): B⁻¹, with determinant 1
    priors: np.ndarray,  # (source, frame or 1, band)
    posteriors: np.ndarray,  # (source, frame, bin), filled in: γ
    powers: np.ndarray,  # the same or empty, filled in: γ xᴴB⁻¹x / channels
    scatter: np.ndarray,  # like precisions or empty, added to: γ x xᴴ / xᴴB⁻¹x
    likelihood: np.ndarray,  # (strip,), added to
) -> None:
    channels, frames, bins = spectra.shape
    sources, packed, width = precisions.shape
    x, outer = np.empty((2, channels, width), F32), np.empty((packed, width), F32)
    distances, densities = np.empty((sources, width), F32), np.empty((sources, width), F32)
    length, total, weight = np.empty(width, F32), np.empty(width, F32), np.empty(width, F32)
    bands = np.empty(width, np.uint64)
    for f in range(width):
        bands[f] = (first + f) * priors.shape[2] // bins
    for t in range(frames):
        _load(spectra, t, first, x)
        _outer(x, outer)
        for f in range(width):
            length[f], total[f] = TINY, TINY * F32(1e-7)
        for i in range(channels):
            for f in range(width):
                length[f] += outer[i * (channels + 1), f]
        for n in range(sources):
            distance, density = distances[n], densities[n]
            prior = priors[n, t % priors.shape[1]]
            _dot(precisions[n], outer, distance)
            for f in range(width):
                density[f] = prior[bands[f]]
            for f in range(width):
                distance[f] = abs(distance[f]) + TINY
                weight[f] = length[f] / distance[f]
            for _ in range(channels):
                for f in range(width):
                    density[f] *= weight[f]
            for f in range(width):
                total[f] += density[f]
        for f in range(width):
            likelihood[f] += log(total[f])
        for n in range(sources):
            for f in range(width):
                densities[n, f] /= total[f]
                posteriors[n, t, np.uint64(first + f)] = densities[n, f]
            if len(powers):
                for f in range(width):
                    power = densities[n, f] * distances[n, f] * F32(1 / channels)
                    powers[n, t, np.uint64(first + f)] = power
            if len(scatter):
                for f in range(width):
                    weight[f] = densities[n, f] / distances[n, f]
                _add_scaled(scatter[n], weight, outer)


@kernel
def full_rank_pass(
    spectra: np.ndarray,  # (channel, frame, bin)
    first: int,
    covariances: np.ndarray,  # (source, packed, strip): R
    powers: np.ndarray,  # (source, frame, bin): v, so that Σ = sum of v R, and z = Σ⁻¹x
    solved: np.ndarray,  # like spectra or empty, filled in: z
    updated: np.ndarray,  # like powers or empty, filled in: v sqrt(zᴴR z / tr(Σ⁻¹R))
    sums: np.ndarray,  # two like covariances or empty, added to: v z zᴴ, and v Σ⁻¹
    cost: np.ndarray,  # (strip,), added to: xᴴz + log det Σ
) -> None:
    channels, frames, _ = spectra.shape
    sources, packed, width = covariances.shape
    x, z = np.empty((2, channels, width), F32), np.empty((2, channels, width), F32)
    matrix, outer = np.empty((packed, width), F32), np.empty((packed, width), F32)
    power = np.empty((sources, width), F32)
    above, below = np.empty(width, F32), np.empty(width, F32)
    for t in range(frames):
        matrix.fill(0)
        for n in range(sources):
            for f in range(width):
                power[n, f] = powers[n, t, np.uint64(first + f)]
            _add_scaled(matrix, power[n], covariances[n])
        _invert(matrix, cost, z, above)
        _load(spectra, t, first, x)
        _apply(matrix, x, z)
        for i in range(channels):
            for f in range(width):
                cost[f] += x[0, i, f] * z[0, i, f] + x[1, i, f] * z[1, i, f]
        for i in range(len(solved)):
            for f in range(width):
                solved[i, t, np.uint64(first + f)] = complex(z[0, i, f], z[1, i, f])
        if len(updated):
            _outer(z, outer)
        for n in range(len(updated)):
            _dot(covariances[n], outer, above)
            _dot(covariances[n], matrix, below)
            for f in range(width):
                updated[n, t, np.uint64(first + f)] = power[n, f] * np.sqrt(
                    abs(above[f] / below[f])
                )
            if len(sums):
                _add_scaled(sums[0, n], power[n], outer)
                _add_scaled(sums[1, n], power[n], matrix)


@kernel
def blur(values: np.ndarray, weight: np.float32, floor: np.float32) -> None:
    """In place, (source, frame, bin): mix in `weight` of each neighbour in time and frequency."""
    sources, frames, bins = values.shape
    own = F32(1) - F32(2) * weight
    before, row = np.empty(bins, F32), np.empty(bins + 2, F32)
    for n in range(sources):
        for f in range(bins):
            before[f] = values[n, 0, f]
        for t in range(frames):
            now, after = values[n, t], values[n, min(t + 1, frames - 1)]
            for f in range(bins):
                row[f + 1] = own * now[f] + weight * (before[f] + after[f])
                before[f] = now[f]
            row[0], row[bins + 1] = row[1], row[bins]
            for f in range(bins):
                now[f] = own * row[f + 1] + weight * (row[f] + row[f + 2]) + floor


@kernel
def _invert(matrix: np.ndarray, log_det: np.ndarray, column: np.ndarray, scale: np.ndarray) -> None:
    """In place, by sweeping each pivot, which keeps it Hermitian. The last two are scratch."""
    _, size, width = column.shape
    re, im = column[0], column[1]
    for k in range(size):
        for i in range(size):
            lower, upper = matrix[i * size + k], matrix[k * size + i]
            for f in range(width):
                re[i, f] = F32(0.5) * (lower[f] + upper[f])
                im[i, f] = F32(0.5) * (lower[f] - upper[f])
        for f in range(width):
            log_det[f] += log(re[k, f])
            scale[f] = F32(1) / re[k, f]
        for f in range(width):
            re[k, f] = -1
        # The pivot's row and column start from 0, so one rank-one update gives every entry.
        for i in range(size):
            for j in range(size):
                entry, kept = matrix[i * size + j], F32(i != k and j != k)
                for f in range(width):
                    product = re[j, f] * (re[i, f] + im[i, f]) + im[j, f] * (im[i, f] - re[i, f])
                    entry[f] = kept * entry[f] - scale[f] * product
    for p in range(len(matrix)):
        for f in range(width):
            matrix[p, f] = -matrix[p, f]


@kernel
def _apply(matrix: np.ndarray, x: np.ndarray, product: np.ndarray) -> None:
    _, size, width = x.shape
    product.fill(0)
    for i in range(size):
        for j in range(size):
            lower, upper = matrix[i * size + j], matrix[j * size + i]
            for f in range(width):
                re, im = F32(0.5) * (lower[f] + upper[f]), F32(0.5) * (lower[f] - upper[f])
                product[0, i, f] += re * x[0, j, f] - im * x[1, j, f]
                product[1, i, f] += re * x[1, j, f] + im * x[0, j, f]


@kernel
def _load(spectra: np.ndarray, t: int, first: int, x: np.ndarray) -> None:
    """One frame of a strip, as (real or imaginary, channel, strip)."""
    for i in range(len(spectra)):
        for f in range(x.shape[2]):
            value = spectra[i, t, np.uint64(first + f)]
            x[0, i, f], x[1, i, f] = value.real, value.imag


@kernel
def _outer(x: np.ndarray, outer: np.ndarray) -> None:
    """`x xᴴ`, packed."""
    _, size, width = x.shape
    for i in range(size):
        for j in range(size):
            for f in range(width):
                re, im = x[0, i, f], x[1, i, f]
                outer[i * size + j, f] = x[0, j, f] * (re + im) + x[1, j, f] * (im - re)


@kernel
def _dot(a: np.ndarray, b: np.ndarray, dots: np.ndarray) -> None:
    dots.fill(0)
    for p in range(len(a)):
        for f in range(len(dots)):
            dots[f] += a[p, f] * b[p, f]


@kernel
def _add_scaled(total: np.ndarray, scales: np.ndarray, terms: np.ndarray) -> None:
    for p in range(len(total)):
        for f in range(len(scales)):
            total[p, f] += scales[f] * terms[p, f]
