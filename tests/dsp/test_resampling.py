from itertools import pairwise

import numpy as np
import pytest
import soxr

from bsscli.dsp.resampling import INSTANT, Converted, Retimed, TimeMap
from bsscli.kernels.interpolation import TAPS, interpolate
from bsscli.recording import ArrayRecording

NOISE = np.random.default_rng(0).standard_normal((30_000, 2))


def tones(positions):
    """Up to 90% of the Nyquist frequency, at any position."""
    frequencies = np.pi * np.array([0.01, 0.3, 0.62, 0.9])
    return np.cos(np.outer(positions, frequencies) + 1).mean(axis=1, keepdims=True)


def in_pieces(recording):
    cuts = [0, 1, 1, 777, 5001, 9000, recording.length]
    return np.concatenate([recording.read(*piece) for piece in pairwise(cuts)])


def test_the_interpolator_is_a_windowed_sinc():
    positions = 60.3 + 1.0002 * np.arange(500)
    distances = positions[:, None] - np.arange(700)
    window = np.i0(9 * np.sqrt(np.maximum(1 - (2 * distances / TAPS) ** 2, 0))) / np.i0(9)
    expected = (np.sinc(distances) * window * (abs(distances) < TAPS / 2)) @ NOISE[:700, 0]
    np.testing.assert_allclose(interpolate(NOISE[:700, 0], 60.3, 1.0002, 500), expected, atol=5e-5)


@pytest.mark.parametrize("first", [10, 620])
def test_the_interpolator_never_reads_beyond_the_signal(first):
    with pytest.raises(ValueError, match="ends"):
        interpolate(NOISE[:700, 0], first, 1, 60)


@pytest.mark.parametrize(("old", "new"), [(44100, 48000), (48000, 44100), (8001, 4000)])
def test_any_piece_of_a_converted_recording_is_as_soxr_gives_the_whole(old, new):
    whole = soxr.resample(NOISE, old, new)
    converted = Converted(ArrayRecording(NOISE, old), new)
    assert converted.length - len(whole) in (0, 1)
    # soxr's first few samples depend on whether silence comes before them.
    np.testing.assert_allclose(in_pieces(converted)[8 : len(whole)], whole[8:], atol=2e-5)


def test_a_wandering_clock_is_followed_to_80_db():
    time_map = TimeMap(np.array([0.0, 4000, 8000, 12000]), np.array([100.4, 4101.2, 8100.9, 12101]))
    retimed = Retimed(ArrayRecording(tones(np.arange(13000)), 8000), time_map, 12000)
    expected = tones(np.interp(np.arange(12000), time_map.here, time_map.there))
    np.testing.assert_allclose(in_pieces(retimed), expected, atol=1e-4)


def test_a_shift_by_whole_samples_is_exact_with_silence_outside():
    retimed = Retimed(ArrayRecording(NOISE, 8000), TimeMap.straight(-300), 31_000)
    np.testing.assert_array_equal(in_pieces(retimed), np.pad(NOISE, ((300, 700), (0, 0))))


def test_dropped_samples_become_silence_and_vanish_on_the_way_back():
    here, there = [0, 1000 - INSTANT, 1200, 2200], [0, 1000 - INSTANT, 1000, 2000]
    time_map = TimeMap(np.array(here), np.array(there))
    retimed = Retimed(ArrayRecording(NOISE, 8000), time_map, 30_200)
    np.testing.assert_array_equal(in_pieces(retimed), np.insert(NOISE, [1000] * 200, 0, axis=0))
    np.testing.assert_array_equal(in_pieces(Retimed(retimed, time_map.inverse(), 30_000)), NOISE)


def test_maps_chain_and_invert_also_beyond_their_knots():
    first = TimeMap(np.array([0.0, 50, 90]), np.array([7.0, 58, 97]))
    second = TimeMap(np.array([0.0, 20, 70, 80]), np.array([-5.0, 15.5, 66, 75]))
    positions = np.linspace(-1e4, 1e4, 2001)
    np.testing.assert_allclose(first.then(second)(positions), second(first(positions)), atol=1e-6)
    np.testing.assert_allclose(first.inverse()(first(positions)), positions, atol=1e-9)
