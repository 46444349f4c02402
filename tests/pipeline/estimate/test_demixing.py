"""Stems of recordings in which something moves, against the planted sources."""

import numpy as np
import pytest
from movement import RATE, gain, jumping, talk, walking

import bsscli
from bsscli.dsp.filters import FixedFilters
from bsscli.dsp.stft import Stft
from bsscli.pipeline import segment
from bsscli.pipeline.estimate.outcome import Change
from bsscli.pipeline.estimate.source_order import SourceOrder

HERE, THERE = (-0.7, 0.4), (-0.3, 0.8)


def track(mixture, motion="auto"):
    """The stems, and the changes."""
    result = bsscli.separate(mixture, RATE, algo="auxiva", sources=2, motion=motion)
    return result.sources, [Change(**change) for change in result.settings["changes"]]


def test_auto_gives_a_still_recording_the_still_result():
    mixture = jumping(talk(12, "AB"), [HERE], microphones=3).mixture
    stems, changes = track(mixture)
    assert not changes
    np.testing.assert_array_equal(stems, track(mixture, "still")[0])


@pytest.mark.parametrize(
    ("turns", "after", "moment", "slack"),
    [
        pytest.param(None, THERE, 11.3, 0.15, id="at once"),
        pytest.param("AB", THERE, 11.3, 0.5, id="in turns"),
        pytest.param("ABAB----BABA", THERE, 12, 4.3, id="in a long silence"),
        pytest.param("ABABAAAABABA", (-0.7, -1), 12, 4.3, id="one passes the other, unheard"),
    ],
)
def test_talkers_keep_their_stems_across_a_jump(turns, after, moment, slack):
    scene = jumping(talk(24, turns), [HERE, after], [moment])
    stems, (change,) = track(scene.mixture)
    assert change == ("jump", pytest.approx(moment, abs=slack), change.start)
    assert gain(scene, stems) > 15
    np.testing.assert_allclose(stems.sum(axis=1), scene.mixture[:, 0], atol=1e-4)


@pytest.mark.parametrize(("turns", "microphones"), [(None, 3), ("AB", 2)])
def test_a_walker_is_followed_through_the_parts_of_a_glide(turns, microphones, monkeypatch):
    monkeypatch.setattr(segment, "LONGEST_GLIDE", 13)
    scene = walking(talk(24, turns), microphones)
    scene.mixture[5 * RATE : 6 * RATE] = scene.images[5 * RATE : 6 * RATE] = 0
    stems, changes = track(scene.mixture, "moving")
    assert changes == [("glide", 0, 24)]
    assert gain(scene, stems) > gain(scene, track(scene.mixture, "still")[0]) + 4
    np.testing.assert_allclose(stems.sum(axis=1), scene.mixture[:, 0], atol=1e-4)


def test_spare_microphones_do_better_than_an_average_pair_under_still_filters():
    scene = jumping(talk(16), [HERE, THERE], [8], microphones=4)
    pairs = [gain(scene, track(scene.mixture[:, [0, other]], "still")[0]) for other in (1, 2, 3)]
    assert gain(scene, track(scene.mixture, "still")[0]) > np.mean(pairs)


def test_the_register_undoes_any_order_of_a_turned_array():
    stft, register = Stft(512, 128, 512), SourceOrder(RATE, 0)
    hertz, stems = np.arange(stft.bins) * RATE / 512, talk(4, talkers=3).T
    for turn, order in ((0, [0, 1, 2]), (3e-4, [2, 0, 1]), (1e-4, [1, 0, 2])):
        delays = np.outer([0, 1], np.array([-4e-4, 0, 4e-4]) + turn)
        mixing = np.exp(-2j * np.pi * delays[..., None] * hertz)
        shuffled = FixedFilters(stft, mixing.swapaxes(0, 1)[order], mixing[:, order])
        np.testing.assert_array_equal(register.in_order(shuffled, stems[:, order]).mixing, mixing)
