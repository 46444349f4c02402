import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import get_window

from bsscli.dsp.stft import Stft


@given(
    window=st.integers(16, 300),
    overlap=st.floats(0.05, 0.75),
    padding=st.integers(0, 40),
    length=st.integers(1, 1000),
    taper=st.sampled_from(["hann", "hamming"]),
)
def test_inverts_to_the_exact_length(window, overlap, padding, length, taper):
    stft = Stft(window, max(1, int(overlap * window)), window + padding, taper)
    signal = 1 + np.random.default_rng(length).normal(size=(length, 2))
    np.testing.assert_allclose(stft.synthesise(stft.analyse(signal), length), signal, atol=2e-5)


@pytest.mark.parametrize("taper", ["hann", "hamming"])
def test_a_frame_is_the_fourier_transform_of_a_tapered_segment(taper):
    signal = np.random.default_rng(0).normal(size=(500, 1))
    spectra = Stft(64, 16, 128, taper).analyse(signal)
    expected = np.fft.rfft(signal[32:96, 0] * get_window(taper, 64), 128) / np.sqrt(128)
    np.testing.assert_allclose(spectra[0, 5], expected, atol=1e-5)


def test_the_frames_for_measuring_lie_wholly_inside_the_signal():
    signal = np.random.default_rng(0).normal(size=(500, 1))
    segments = [signal[start : start + 64, 0] for start in range(0, 500 - 63, 16)]
    expected = np.fft.rfft(segments * get_window("hann", 64)) / 8
    np.testing.assert_allclose(Stft(64, 16, 64).analyse_inside(signal)[0], expected, atol=1e-5)
    assert Stft(64, 16, 64).analyse_inside(signal[:10]).shape == (1, 1, 33)
