"""Each compiled kernel against plain NumPy."""

import numpy as np
import pytest

from bsscli.kernels import matrices
from bsscli.kernels.covariances import weighted_covariances
from bsscli.kernels.demixing import demix
from bsscli.kernels.elementary import exp, log
from bsscli.kernels.planes import strips, to_planes, zero_planes
from bsscli.kernels.smoothing import smooth_bins, sum_of_neighbours
from bsscli.kernels.sorting import sort_rows, unsort_rows


def complex_noise(*shape):
    rng = np.random.default_rng(shape)
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def bin_first(array):
    return array.transpose(2, 0, 1)


@pytest.mark.parametrize("size", [1, 2, 3, 6])
def test_matrix_routines_equal_lapack(size):
    square, right = complex_noise(size, size, 50), complex_noise(size, 5, 50)
    if size > 1:
        square[0, 0, :10] = 0  # these need a pivot
    first = bin_first(square)
    np.testing.assert_allclose(
        bin_first(matrices.multiply(square, right)), first @ bin_first(right)
    )
    np.testing.assert_allclose(
        bin_first(matrices.solve(square, right)), np.linalg.solve(first, bin_first(right))
    )
    np.testing.assert_allclose(
        bin_first(matrices.inverse_of_product(square, square, [size - 1, 0])),
        np.linalg.inv(first @ first)[..., [size - 1, 0]],
        atol=1e-9,
    )
    np.testing.assert_allclose(matrices.log_determinant(square), 2 * np.linalg.slogdet(first)[1])


@pytest.mark.parametrize("channels", [2, 3, 4, 9])
def test_demixing_and_power(channels):
    x, d = complex_noise(channels, 7, 101), complex_noise(2, channels, 101)
    y, power = zero_planes(2, 7, 101), np.empty((2, 7, 101), np.float32)
    offset = np.linspace([0, 1], 2, 101).T
    demix(d, to_planes(x), offset, y, power)
    expected = np.einsum("nmf,mtf->ntf", d, x)
    np.testing.assert_allclose(y, to_planes(expected), atol=1e-5)
    np.testing.assert_allclose(power, abs(expected) ** 2 + offset[:, None], rtol=1e-4)

    level = np.empty((2, 7, 1), np.float32)
    demix(d, to_planes(x), offset, y, level)
    np.testing.assert_allclose(level, power.mean(axis=2, keepdims=True), rtol=1e-5)


@pytest.mark.parametrize("variance_bins", [1, 101])
def test_weighted_covariances(variance_bins):
    y, noise = complex_noise(4, 30, 101), complex_noise(4, 4, 101)
    noise = np.ascontiguousarray(noise + matrices.adjoint(noise))
    variances = np.random.default_rng(0).uniform(0.3, 3, (2, 30, variance_bins))
    outer = np.einsum("itf,jtf->ijtf", y, y.conj()) + noise[:, :, None]
    expected = (outer / variances[:, None, None]).mean(axis=3)
    covariances = weighted_covariances(to_planes(y), variances, noise)
    np.testing.assert_allclose(covariances, expected, atol=3e-5)


def test_exp_and_log():
    for x in np.linspace(-86.9, 88, 2000, dtype=np.float32):
        assert exp(x) == pytest.approx(np.exp(float(x)), rel=1e-6, abs=0)
        assert log(np.exp(x)) == pytest.approx(np.log(float(np.exp(x))), rel=3e-7, abs=3e-7)
    assert exp(np.float32(-88)) == exp(np.float32(-1e30)) == 0


@pytest.mark.parametrize("total", [1, 9, 513, 2049, 8001])
def test_strips_cover_everything_once(total):
    parts = strips(total)
    assert [index for strip in parts for index in range(total)[strip]] == list(range(total))
    assert all(strip.start % 16 == 0 and strip.start < strip.stop for strip in parts)


def test_sorting_is_stable_and_can_be_undone():
    rng = np.random.default_rng(0)
    values = np.exp(rng.normal(0, 20, (5, 300))).astype(np.float32)
    values[:, ::7], values[:, 1::7] = 0, 1.5
    ordered, origins = sort_rows(values)
    np.testing.assert_array_equal(origins.T, np.argsort(values, axis=1, kind="stable"))
    np.testing.assert_array_equal(unsort_rows(ordered, origins), values)


@pytest.mark.parametrize("reach", [0, 3, 80])
def test_smoothing(reach):
    values = np.exp(np.random.default_rng(0).normal(0, 4, (2, 3, 60)))
    means = [values[..., max(f - reach, 0) : f + reach + 1].mean(axis=-1) for f in range(60)]
    np.testing.assert_allclose(smooth_bins(values, reach), np.stack(means, axis=-1), rtol=1e-4)


@pytest.mark.parametrize("reach", [3, 10, 80])
def testsum_of_neighbours(reach):
    values = np.random.default_rng(0).normal(size=(60, 9)).astype(np.float32)
    distance = abs(np.arange(60) - np.arange(60)[:, None])
    expected = ((distance > 1) & (distance <= reach)) @ values
    np.testing.assert_allclose(sum_of_neighbours(values, reach), expected, atol=1e-4)
