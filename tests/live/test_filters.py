"""The parts of the live filter, against literal versions."""

import numpy as np
import pytest
from scipy.signal import lfilter

from bsscli.live.causal import causal_taps
from bsscli.live.convolver import Convolver, partitioned
from bsscli.live.devices import slipped


@pytest.mark.parametrize(("hop", "length"), [(8, 50), (8, 200), (12, 230), (3, 100)])
def test_partitioned_convolution_is_convolution(hop, length):
    rng = np.random.default_rng(0)
    both, heard = rng.standard_normal((2, 3, 2, length)), rng.standard_normal((2, 720))
    convolver, result = Convolver(2, 3, hop, length, sample_rate=800), []
    for taps, half in zip(both, np.split(heard, 2, axis=1), strict=True):
        convolver.fade_to(partitioned(taps, hop))
        result += [convolver.process(part) for part in np.split(half, 360 // hop, axis=1)]
    first, second = (
        np.array([sum(map(lfilter, row, [1, 1], heard)) for row in taps]) for taps in both
    )
    fade = np.r_[np.sin(np.linspace(0, np.pi / 2, 24)) ** 2, np.ones(696)]
    exact = fade * first + np.r_[np.zeros(360), fade[:360]] * (second - first)
    assert np.allclose(np.hstack(result), exact, atol=1e-4)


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
