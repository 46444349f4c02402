"""The stems' post-filter, on planted leaks."""

import numpy as np
import pytest
from scipy.signal import fftconvolve
from separating import scene, sdr, separate
from tables import NOISE, RATE, voices

from bsscli.methods.post_filter.leaks import _leaks, return_leaks

VOICES = voices(2, 12, turn=1, overlap=0.4).T
VOICES = VOICES + NOISE * np.random.default_rng(0).standard_normal(VOICES.shape)


def leaking(mixing, sources=VOICES):
    """A leak is what long filters miss: diffuse, and smeared to both sides."""
    time = np.arange(-RATE, RATE + 1) / RATE
    tail = np.random.default_rng(1).standard_normal(len(time)) * np.exp(-5 * abs(time))
    smeared = fftconvolve(sources, tail[:, None] / np.linalg.norm(tail), "same")
    return sources + smeared @ np.array(mixing)


def filtered(stems, strength=1):
    return stems - return_leaks(stems, 2, strength, RATE)


@pytest.mark.parametrize("mixing", [[[-0.1, 0.1], [0.1, -0.1]], [[-0.05, 0.05], [0.1, -0.1]]])
def test_a_leak_goes_back_to_its_own_stem(mixing):
    stems = leaking(mixing)
    np.testing.assert_allclose(filtered(stems).sum(axis=1), stems.sum(axis=1), atol=1e-6)
    assert sdr(filtered(stems), VOICES) > sdr(stems, VOICES) + 2.5


def test_among_three_stems_the_third_gets_none_of_it():
    three = voices(3, 18, turn=1).T + NOISE * np.random.default_rng(0).standard_normal(
        (18 * RATE, 3)
    )
    stems = leaking([[-0.1, 0.1, 0], [0.1, -0.1, 0], [0, 0, 0]], three)
    first, second, third = return_leaks(stems, 3, 1, RATE).std(axis=0)
    assert third < first / 10
    assert first == pytest.approx(second, rel=0.1)


def test_clean_stems_stay_clean():
    assert sdr(filtered(VOICES), VOICES) > 40


def test_a_source_that_never_pauses_does_not_pass_for_a_leak():
    hiss = VOICES[:, 0].std() * np.random.default_rng(2).standard_normal(len(VOICES))
    clean = np.column_stack([VOICES[:, 0], hiss])
    assert sdr(filtered(clean), clean) > 30


def test_more_strength_moves_more_and_none_moves_nothing():
    stems = leaking([[-0.1, 0.1], [0.1, -0.1]])
    none, weak, strong = (return_leaks(stems, 2, each, RATE).std() for each in (0, 0.1, 2))
    assert 1000 * none < weak < strong / 1.5


def test_digital_silence_does_not_hide_the_leaks():
    stems = leaking([[-0.1, 0.1], [0.1, -0.1]])
    padded = filtered(np.vstack([stems, np.zeros((3 * len(stems), 2))]))[: len(stems)]
    assert sdr(padded, VOICES) == pytest.approx(sdr(filtered(stems), VOICES), abs=0.5)


def test_separate_has_it_unless_the_strength_is_0_or_the_preset_is_the_paper_s():
    made = scene(2, t60=0.4)
    linear, whole = (separate(made.mixture, strength=each) for each in (0, 1))
    assert sdr(whole.sources, made.references) > sdr(linear.sources, made.references) + 0.2
    assert [each.settings["strength"] for each in (linear, whole)] == [0, 1]
    paper = [separate(made.mixture, preset="paper", strength=each).sources for each in (0, 1)]
    np.testing.assert_array_equal(*paper)


def test_a_leak_is_measured_while_its_source_is_loud():
    is_loud = np.arange(200)[:, None] < 100
    source = np.where(is_loud, 100, np.ones((200, 12)))
    power = np.array([source, np.where(is_loud, 0.01, 1e-5) * source], np.float32)
    np.testing.assert_allclose(_leaks(power, power)[1, 0], 0.01, rtol=1e-4)
