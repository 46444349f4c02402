"""Each compiled kernel against plain NumPy."""

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from bsscli.kernels import likelihood, matrices
from bsscli.kernels.banding import Bands
from bsscli.kernels.blocks import covariance, to_blocks
from bsscli.kernels.covariances import weighted_covariances
from bsscli.kernels.demixing import demix
from bsscli.kernels.directions import strongest_rows
from bsscli.kernels.filtering import filter_spectra
from bsscli.kernels.fourier import add_frames, fill_spectra, frames_of
from bsscli.kernels.likelihood import gaussian_cost, raised
from bsscli.kernels.matching import agreement, assignments, best_sums
from bsscli.kernels.smoothing import smooth_bins
from bsscli.kernels.sorting import sort_into_lanes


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
    np.testing.assert_allclose(matrices.log_determinant(square), 2 * np.linalg.slogdet(first)[1])


@pytest.mark.parametrize(
    "powers",
    [[1, 0.1, 0.01], [1e4, 1e-6, 1e-7, 0], [1, 1, 1, 0], np.linspace(1, 0.01, 16), [1e-10] * 5],
    ids=["apart", "one sound over the noise floor", "tied", "close", "silence"],
)
def test_the_strongest_rows_draw_nearly_the_planted_power(powers):
    size, count = len(powers), min(len(powers) - 1, 4)
    directions = np.linalg.qr(complex_noise(21, size, size))[0]
    covariance = directions * powers @ directions.conj().mT
    rows = bin_first(strongest_rows(covariance.transpose(1, 2, 0), count))
    np.testing.assert_allclose(rows @ rows.conj().mT, [np.eye(count)] * 21, atol=1e-3)
    drawn = np.einsum("fnm,fmk,fnk->fn", rows, covariance, rows.conj()).real
    np.testing.assert_allclose(drawn.mean(axis=0), powers[:count], rtol=0.07)
    assert (drawn.sum(axis=1) > 0.9 * sum(powers[:count])).all()


def noisy_outer_products(d, x, noise):
    y = np.einsum("nmf,mtf->ntf", d, x)
    floor = np.einsum("imf,jmf->ijf", d, d.conj()) * noise
    return np.einsum("itf,jtf->ijtf", y, y.conj()) + floor[:, :, None]


@pytest.mark.parametrize(
    ("rows", "channels", "frames", "bins"),
    [(2, 2, 7, 101), (3, 3, 70, 9), (4, 4, 33, 20), (2, 3, 70, 3), (2, 9, 33, 64), (5, 5, 9, 17)],
)
def test_demixing_and_power(rows, channels, frames, bins):
    x, d = complex_noise(channels, frames, bins), complex_noise(rows, channels, bins)
    power, noise = np.empty((rows, frames, bins), np.float32), np.linspace(0, 2, bins, dtype="f4")
    demix(d, to_blocks(x)[0], noise, power)
    expected = np.einsum("nntf->ntf", noisy_outer_products(d, x, noise)).real
    np.testing.assert_allclose(power, expected, rtol=1e-4)

    level = np.empty((rows, frames, 1), np.float32)
    demix(d, to_blocks(x)[0], noise, level)
    np.testing.assert_allclose(level, expected.mean(axis=2, keepdims=True), rtol=1e-5)


@pytest.mark.parametrize("variance_bins", [1, 101])
@pytest.mark.parametrize(
    ("sources", "rows", "channels"), [(2, 2, 2), (3, 3, 3), (4, 4, 4), (2, 5, 6), (5, 5, 6)]
)
def test_weighted_covariances(sources, rows, channels, variance_bins):
    x, d = complex_noise(channels, 70, 101), complex_noise(rows, channels, 101)
    noise = np.linspace(0, 2, 101, dtype="f4")
    variances = np.random.default_rng(0).uniform(0.3, 3, (sources, 70, variance_bins)).astype("f4")
    expected = (noisy_outer_products(d, x, noise) / variances[:, None, None]).mean(axis=3)
    for strip in (slice(0, 32), slice(32, 101)):
        covariances = weighted_covariances(d, to_blocks(x)[0], noise, variances, strip)
        np.testing.assert_allclose(covariances, expected[..., strip], rtol=3e-6, atol=3e-5)


def test_one_sources_variance_may_be_a_level_beside_anothers_spectrum():
    x, d, noise = complex_noise(2, 9, 20), complex_noise(2, 2, 20), np.zeros(20, "f4")
    variances = [np.full((9, 1), 2, "f4"), np.linspace(1, 3, 180, dtype="f4").reshape(9, 20)]
    expected = [(noisy_outer_products(d, x, noise) / each).mean(axis=2) for each in variances]
    covariances = weighted_covariances(d, to_blocks(x)[0], noise, variances, slice(0, 20))
    np.testing.assert_allclose(covariances, expected, atol=3e-5)


@pytest.mark.parametrize(("dtype", "decades"), [(np.float32, 36), (np.float64, 90)])
@pytest.mark.parametrize("exponent", [0.2, -0.4])
def test_raising_to_a_power(dtype, decades, exponent):
    values = np.logspace(-decades, decades, 2001).astype(dtype)
    np.testing.assert_allclose(raised(values, exponent), values.astype(float) ** exponent, 2e-5)
    near_one = np.linspace(0.2, 5, 2001).astype(dtype)
    np.testing.assert_allclose(raised(near_one, 1.5), near_one.astype(float) ** 1.5, 6e-7)


# Every radix, a share that is no multiple of the lanes, and three sizes that are left to NumPy.
@pytest.mark.parametrize("size", [128, 240, 512, 2304, 96_000, 64, 100, 16 * 7 * 8])
@pytest.mark.parametrize("hop", [37, None])
def test_the_fft_equals_numpys_both_ways(size, hop):
    rng, hop = np.random.default_rng(0), hop or size
    samples, taper = (rng.standard_normal(n, "f4") for n in (2 * hop + size, size))
    spectra = np.empty((3, size // 2 + 1), "c8")
    fill_spectra(frames_of(samples, size, hop), taper, spectra)
    frames = [samples[t * hop :][:size].astype(float) * taper for t in range(3)]
    np.testing.assert_allclose(spectra, np.fft.rfft(frames, norm="ortho"), atol=3e-6)

    spectra += 1j  # the first and the last bin of a real signal have no such part
    expected = samples.astype(float)
    for t, frame in enumerate(np.fft.irfft(spectra.astype(complex), norm="ortho")):
        expected[t * hop :][:size] += frame * taper
    add_frames(spectra, taper, frames_of(samples, size, hop))
    np.testing.assert_allclose(samples, expected, atol=2e-5, rtol=1e-5)


def test_the_gaussian_cost():
    power, variance = np.random.default_rng(0).exponential(size=(2, 5, 19)).astype("f4")
    expected = np.mean(power / variance + np.log(variance))
    assert gaussian_cost(power, variance) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("bins", [1, 7, 8, 9])
def test_the_last_lanes_touch_nothing_past_an_arrays_end(bins):
    memory = np.full(32, 7, np.float32)
    likelihood._raise(np.full(bins, 4, np.float32), 0.5, memory[:bins])
    np.testing.assert_allclose(memory, [2] * bins + [7] * (32 - bins), rtol=1e-6)


@pytest.mark.parametrize("points", [2, 300, 2**16, 2**16 + 1])
def test_sorting_is_stable_and_keeps_each_values_sign_and_place(points):
    rng = np.random.default_rng(0)
    values = np.exp(rng.normal(0, 15, (5, points))).astype(np.float32)
    values[:, ::7], values[:, 1::7] = 0, 1.5
    values *= rng.choice([-1, 1], values.shape)
    lanes, order = np.empty((points, 5), np.float32), np.argsort(abs(values), kind="stable")
    np.testing.assert_array_equal(sort_into_lanes(values, lanes), np.argsort(order))
    assert lanes.T.tobytes() == np.take_along_axis(values, order, axis=1).tobytes()


@pytest.mark.parametrize("reach", [0, 3, 80])
def test_smoothing(reach):
    values = np.exp(np.random.default_rng(0).normal(0, 4, (2, 3, 60)))
    means = [values[..., max(f - reach, 0) : f + reach + 1].mean(axis=-1) for f in range(60)]
    np.testing.assert_allclose(smooth_bins(values, reach), np.stack(means, axis=-1), rtol=1e-4)


@pytest.mark.parametrize(("bins", "reaches"), [(60, [3, 10]), (60, [80]), (3001, [4, 9])])
def test_agreement_equals_its_sums_written_out(bins, reaches):
    rng = np.random.default_rng(0)
    envelopes, overall = rng.normal(size=(bins, 3, 50)), rng.normal(size=(3, 50))
    order = rng.permuted(np.tile(np.arange(3), (bins, 1)), axis=1)
    placed = np.take_along_axis(envelopes, order[..., None], axis=1)
    distance, expected = abs(np.arange(bins) - np.arange(bins)[:, None]), overall
    for reach in reaches:
        sums = np.tensordot((distance > 1) & (distance <= reach), placed, 1)
        expected = expected + sums / np.linalg.norm(sums, axis=2, keepdims=True)
    found = agreement(envelopes.astype("f"), order, reaches, overall.astype("f"))
    np.testing.assert_allclose(found, expected @ envelopes.mT, atol=1e-4)


def test_best_sums_equal_trying_every_choice():
    before, after = np.random.default_rng(0).normal(size=(2, 3, 7, 41))
    expected = (before[..., None] + after[:, :, None]).max(axis=1).sum(axis=0)
    np.testing.assert_allclose(best_sums(before, after), expected, atol=1e-5)


@pytest.mark.parametrize(("rows", "frames", "bins"), [(1, 1, 1), (2, 200, 300), (17, 21, 150)])
def test_covariances_equal_the_mean_products(rows, frames, bins):
    left, right = (complex_noise(n, frames, bins).astype("F") for n in (rows, 3))
    for other in (right, left, left.copy(order="F")):
        expected = np.einsum("itf,jtf->ijf", left.astype(complex), other.conj()) / frames
        np.testing.assert_allclose(covariance(left, other), expected, atol=1e-12)
    np.testing.assert_allclose(to_blocks(left)[1], expected, atol=1e-12)


@pytest.mark.parametrize(("outputs", "channels", "bins"), [(1, 2, 5), (3, 2, 2100), (16, 16, 150)])
def test_filtering(outputs, channels, bins):
    filters, x = complex_noise(outputs, channels, bins), complex_noise(channels, 90, bins)
    expected = np.einsum("nmf,mtf->ntf", filters, x)
    np.testing.assert_allclose(filter_spectra(filters, x), expected, atol=3e-5)


def test_bands():
    rng = np.random.default_rng(0)
    weights = rng.random((4, 45)) * (
        abs(np.arange(45) - [[0], [9], [25], [44]]) < [[1], [8], [14], [6]]
    )
    whole, part = complex_noise(2, 6, 45).astype(np.complex64)
    gains, bands = rng.normal(size=(2, 6, 4)), Bands(weights)
    expected = abs(np.array([whole, whole - part, part])) ** 2 @ weights.T
    np.testing.assert_allclose(bands.powers(whole, part), expected, rtol=1e-5)
    expected = (gains @ weights * [whole, part]).sum(axis=0)
    np.testing.assert_allclose(bands.mixed(whole, part, gains), expected, atol=1e-5)


@pytest.mark.parametrize("size", [1, 2, 5, 16, 40])
@pytest.mark.parametrize("digits", [0, 6], ids=["with ties", "without"])
def test_assignments_total_as_much_as_scipys(size, digits):
    scores = np.random.default_rng(size).normal(size=(200, size, size)).round(digits)
    for matrix, columns in zip(scores, assignments(scores), strict=True):
        best = matrix[linear_sum_assignment(matrix, maximize=True)].sum()
        assert sorted(columns) == list(range(size))
        assert matrix[range(size), columns].sum() == pytest.approx(best)


def test_scores_that_are_no_numbers_still_give_each_row_a_column():
    scores = np.random.default_rng(0).choice([np.nan, np.inf, -np.inf, 1], (50, 6, 6))
    assert (np.sort(assignments(scores)) == np.arange(6)).all()
