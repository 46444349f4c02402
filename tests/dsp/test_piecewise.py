"""Changing filters give the gains that were planted, however the recording is cut up."""

import numpy as np

from bsscli.dsp import piecewise
from bsscli.dsp.filters import FixedFilters, InterpolatedFilters
from bsscli.dsp.piecewise import Piecewise, Store
from bsscli.dsp.processors import Place
from bsscli.dsp.stft import Stft
from bsscli.recording import ArrayRecording

NOISE = np.random.default_rng(0).standard_normal((4000, 1))


def amplifier(gain, window):
    stft = Stft(window, window // 4, window)
    return FixedFilters(stft, np.full((1, 1, stft.bins), gain), np.ones((1, 1, stft.bins)))


def glide(knots, gains):
    fixed = amplifier(0, 32)
    demixing = np.array(gains)[:, None] * fixed.mixing[:, :, None]
    parts = fixed.stft, fixed.demixing, fixed.mixing
    return InterpolatedFilters(*parts, np.array(knots), demixing, np.ones_like(demixing))


def rendered(separator, block=4000):
    heard = separator.separate(ArrayRecording(NOISE, 8000), [Place(0, 0)])
    return np.concatenate([heard.read(i, min(i + block, 4000)) for i in range(0, 4000, block)])


def test_pieces_fade_into_each_other_without_a_step():
    separator = Piecewise([amplifier(1, 32), amplifier(3, 48)], [0, 2000])
    gains = 2 + np.sin(np.pi * np.clip((np.arange(4000) - 2000) / 800, -0.5, 0.5))
    np.testing.assert_allclose(rendered(separator), gains[:, None] * NOISE, atol=1e-5)


def test_gliding_filters_run_straight_between_their_knots():
    knots, gains = [500, 1500, 3500], [1, 2, 0.5]
    expected = np.interp(np.arange(4000), knots, gains)[:, None] * NOISE
    np.testing.assert_allclose(rendered(glide(knots, gains)), expected, atol=0.02)


def test_the_blocks_do_not_matter():
    rng = np.random.default_rng(1)
    colouring = amplifier(rng.standard_normal(25), 48)
    pieces = [colouring, glide([1200, 1900, 2500], [1, -2, 3]), colouring]
    separator = Piecewise(pieces, [0, 1111, 2777])
    np.testing.assert_allclose(rendered(separator, 333), rendered(separator), atol=1e-5)


def test_a_store_returns_pieces_from_its_file(monkeypatch):
    monkeypatch.setattr(piecewise, "KEPT_BYTES", 100)
    kept = Store()
    for gain in range(5):
        kept.append(amplifier(gain, 16))
        assert kept[0].demixing.max() == 0
    assert [filters.demixing.max() for filters in kept] == [0, 1, 2, 3, 4]
