"""The paths' filters and their prior, against plain convolution and planted answers."""

import numpy as np
import pytest
from scipy.signal import fftconvolve
from tables import RATE, gains, record, voices

from bsscli.dsp.stft import Stft
from bsscli.kernels import matrices
from bsscli.methods.updates import iterative_projection
from bsscli.pipeline.estimate.bleed.block import Block
from bsscli.pipeline.estimate.bleed.path_estimation import fit_paths, renew_paths
from bsscli.pipeline.estimate.bleed.paths import Paths, convolve
from bsscli.pipeline.estimate.bleed.prior import EngineWithPrior
from bsscli.progress import ignore_progress
from bsscli.recipe.local_models import Guided
from bsscli.recipe.method import Method

ALLOWED = ~np.eye(2, dtype=bool)


@pytest.mark.parametrize("length", [10, 192, 1000])
def test_convolve_is_exact_for_taps_on_both_sides_of_lag_0(length):
    rng = np.random.default_rng(0)
    taps, samples = rng.standard_normal((2, 3, 64)), rng.standard_normal((length, 3))
    expected = [fftconvolve(row.T, samples, axes=0).sum(axis=1)[32:][:length] for row in taps]
    responses = np.fft.rfft(np.fft.ifftshift(taps, axes=-1))
    np.testing.assert_allclose(convolve(responses, samples).T, expected, atol=1e-4)


def test_a_round_trip_adds_up_both_paths():
    hertz = np.fft.rfftfreq(1024, 1 / 8000)
    there, back = (g * np.exp(-2j * np.pi * hertz * t) for g, t in ((2, 0.012), (0.05, -0.007)))
    mixing = np.array([[np.ones(513), back], [there, np.ones(513)]])
    gains, delays = Paths(Stft(1024, 512, 1024), mixing).round_trips(8000)
    assert gains[0, 1] == pytest.approx(-20)
    assert delays[0, 1] == pytest.approx(0.005, abs=1e-4)


@pytest.mark.parametrize("variance", [1e-3, 1e-2, 1e3])
def test_with_one_free_path_the_prior_gives_ridge_regression(variance):
    rng, frames, bins = np.random.default_rng(0), 200, 16
    own, other = rng.standard_normal((2, frames, bins, 2)).view(complex)[..., 0] / np.sqrt(2)
    spectra = np.array([own + 0.5j * other, other], np.complex64)
    guess = matrices.identity(2, bins)
    guess[0, 1] = 0.2
    variances = np.array([[1, variance], [1e-9, 1]])[:, :, None]
    missing = np.zeros((2, frames), bool)
    missing[0, :50] = True
    spectra[0, :50] = 0

    engine = EngineWithPrior(spectra, guess, variances, missing)
    models = [Guided({"variance": np.ones((frames, 1), np.float32)}, (frames, bins), 0)] * 2
    for _ in range(8):
        engine.iterate(models, iterative_projection, rescale=False)

    # The penalty is `1 / (T ρ)` over the track's own power, and that is what the fit leaves.
    x, y, expected = spectra[0, 50:], spectra[1, 50:], 0.2
    for _ in range(50):
        left = np.sum(abs(x - expected * y) ** 2, axis=0) / frames
        ridge = (
            2
            / (frames * variance)
            * left
            / (1 - 2 / (frames * variance) * abs(expected - 0.2) ** 2)
        )
        expected = (np.sum(x * y.conj(), axis=0) / frames + ridge * 0.2) / (
            np.sum(abs(y) ** 2, axis=0) / frames + ridge
        )
    np.testing.assert_allclose(engine.mixing[0, 1], expected, atol=2e-3)


def block_of(tracks):
    return Block((tracks * 20).astype(np.float32), np.zeros(tracks.shape, bool), RATE)


def first_paths():
    return fit_paths(block_of(record(voices())[0]), ALLOWED, Method(), ignore_progress)[0]


def test_a_source_that_is_silent_in_a_stretch_keeps_its_paths():
    before, alone = first_paths(), record(voices() * [[1], [0]])[0]
    after = renew_paths(before, block_of(alone), ALLOWED, Method())
    np.testing.assert_array_equal(after.mixing[:, 1], before.mixing[:, 1])
    assert not np.array_equal(after.mixing[:, 0], before.mixing[:, 0])


def test_paths_that_have_moved_get_more_rounds():
    tracks, own = record(voices(), seed=1)
    paths = renew_paths(first_paths(), block_of(tracks), ALLOWED, Method())
    assert min(gains(tracks - paths.bleed(tracks), tracks, own)) > 12
