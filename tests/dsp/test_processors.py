from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import uniform_filter1d

from bsscli.dsp import views
from bsscli.dsp.covariance import Whitening, spatial_covariance
from bsscli.dsp.filters import FixedFilters
from bsscli.dsp.processors import Place, Processed
from bsscli.dsp.stft import Stft
from bsscli.recording import ArrayRecording

SIGNAL = np.random.default_rng(0).normal(size=(3000, 2))
RECORDING = ArrayRecording(SIGNAL, 8000)


@dataclass
class SmoothedRamp:
    """Needs both its context and its position."""

    context: int
    hop: int

    def after(self, recording):
        return Processed(recording, self.process, context=self.context, hop=self.hop)

    def process(self, block, start):
        assert start % self.hop == 0
        smoothed = uniform_filter1d(block, 2 * self.context + 1, axis=0, mode="constant")
        return smoothed * np.arange(start, start + len(block))[:, None] / 1000


def random_filters(stft):
    taps = np.random.default_rng(1).normal(size=(2, 2, 2, stft.fft_size))
    return FixedFilters(stft, *np.fft.rfft(taps) / stft.fft_size**0.5)


@given(st.lists(st.integers(0, len(SIGNAL)), min_size=2, max_size=2).map(sorted))
def test_any_part_of_a_chain_is_that_part_of_the_whole(ends):
    first = random_filters(Stft(100, 30, 128)).separate(RECORDING, [Place(0, 1), Place(1, 0)])
    second = SmoothedRamp(context=17, hop=7)
    whole = second.process(first.read(0, len(SIGNAL)), 0)
    chain = second.after(first)
    np.testing.assert_allclose(chain.read(*ends), whole[slice(*ends)], atol=1e-5)


def test_a_long_read_is_worked_through_in_bounded_blocks(monkeypatch):
    processor, lengths = SmoothedRamp(context=10, hop=4), []
    whole, process = processor.process(SIGNAL, 0), processor.process
    processor.process = lambda block, start: (lengths.append(len(block)), process(block, start))[1]
    monkeypatch.setattr(views, "BLOCK_VALUES", 200)
    np.testing.assert_allclose(processor.after(RECORDING).read(0, 3000), whole, atol=1e-9)
    assert max(lengths) < 250


@pytest.mark.parametrize("places", [[(0, 0), (1, 1)], [(1, 0), (0, 1), (0, 0), (1, 1), (1, 0)]])
def test_each_source_can_be_heard_at_a_microphone_of_its_own(places):
    stft, mixing = Stft(64, 16, 64), np.array([[1, 0.2], [-0.3, 2]])
    every_bin = np.ones(stft.bins)
    filters = FixedFilters(
        stft, np.linalg.inv(mixing)[..., None] * every_bin, mixing[..., None] * every_bin
    )
    mixture = ArrayRecording(SIGNAL @ mixing.T, 8000)
    heard = filters.separate(mixture, [Place(*place) for place in places]).read(0, len(SIGNAL))
    expected = [mixing[microphone, source] * SIGNAL[:, source] for source, microphone in places]
    np.testing.assert_allclose(heard.T, expected, atol=1e-5)


def test_the_covariance_is_the_mean_outer_product():
    spectra = Stft(256, 64, 256).analyse(SIGNAL)
    literal = np.einsum("itf,jtf->ijf", spectra, spectra.conj()) / spectra.shape[1]
    np.testing.assert_allclose(spatial_covariance(spectra), literal, atol=1e-5)


def test_whitening_gives_unit_components_strongest_first_and_the_way_back():
    spectra = Stft(16, 8, 16).analyse(SIGNAL @ [[1, 0.9], [0.1, -0.2]])
    whitening = Whitening.of(spatial_covariance(spectra))
    white = whitening.apply(spectra)
    np.testing.assert_allclose(spatial_covariance(white).T, [np.eye(2)] * 9, atol=1e-4)
    np.testing.assert_allclose(np.einsum("mcf,ctf->mtf", whitening.back, white), spectra, atol=1e-5)
    strong, weak = np.linalg.norm(whitening.back, axis=0)
    assert (strong > 3 * weak).all()
