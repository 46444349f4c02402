"""The parts of the live filter, against literal versions."""

import numpy as np
import pytest
from scipy.signal import lfilter

from bsscli.live.causal import causal_taps
from bsscli.live.convolver import Convolver, partitioned
from bsscli.live.devices import slipped


def test_partitioned_convolution_is_convolution():
    rng = np.random.default_rng(0)
    taps, heard = rng.standard_normal((3, 2, 50)), rng.standard_normal((2, 240))
    convolver = Convolver(2, 3, 8, 50, sample_rate=800)
    convolver.fade_to(partitioned(taps, 8))
    result = np.hstack([convolver.process(hop) for hop in np.split(heard, 30, axis=1)])
    exact = [sum(lfilter(own, 1, x) for own, x in zip(row, heard, strict=True)) for row in taps]
    fade = np.sin(np.linspace(0, np.pi / 2, 24)) ** 2
    assert np.allclose(result, exact * np.r_[fade, np.ones(216)], atol=1e-4)


def test_the_causal_filter_is_that_of_least_squares():
    rng, size, lags = np.random.default_rng(0), 64, range(-2, 9)
    heard, wanted = rng.standard_normal((2, size)), rng.standard_normal(size)
    shifted = np.array([np.roll(x, lag) for x in heard for lag in lags])
    exact = np.linalg.lstsq(shifted.T, wanted)[0].reshape(2, -1)
    spectra = np.fft.rfft(heard)
    covariance, cross = spectra[:, None] * spectra.conj(), np.fft.rfft(wanted) * spectra.conj()
    rough = covariance + size * np.eye(2)[..., None]
    assert np.allclose(causal_taps(cross[None], covariance, rough, lags, 25)[0], exact, atol=1e-4)


@pytest.mark.parametrize("step", [1, -1])
def test_a_slipped_sample_hides_where_the_sound_is_flat(step):
    wave = np.sin(np.linspace(0, 3, 100))[:, None]
    result = slipped(wave, step)
    assert len(result) == 100 - step
    assert abs(np.diff(result, 2, axis=0)).max() < 3 * abs(np.diff(wave, 2, axis=0)).max()
