"""Planted changes are found, and a change of talker is none."""

import numpy as np
import pytest
from movement import RATE, jumping, talk, walking

from bsscli.pipeline.segment import spatial_features
from bsscli.pipeline.segment.change_points import Stretch, _Finder, find_stretches
from bsscli.progress import ignore_progress
from bsscli.recording import ArrayRecording

HERE, THERE, YONDER = (-0.7, 0.4), (-0.3, 0.8), (-0.9, 0.1)


def stretches_of(mixture, sources=2):
    recording = ArrayRecording(mixture / (mixture.std() or 1), RATE)
    features = spatial_features.measure_features(recording, ignore_progress)
    return find_stretches(features, len(mixture), sources)


def starts_of(stretches):
    assert not any(stretch.glides for stretch in stretches)
    return [stretch.span.start / RATE for stretch in stretches]


@pytest.mark.parametrize("microphones", [2, 6])
@pytest.mark.parametrize("turns", [None, "AB", "AAAAAAAAAABAB-----B"])
def test_still_talkers_are_still_whoever_speaks(turns, microphones):
    scene = jumping(talk(40, turns), [HERE], microphones=microphones)
    assert starts_of(stretches_of(scene.mixture)) == [0]


def test_a_talker_too_many_is_no_movement():
    scene = jumping(talk(48, "AABBCC", talkers=3), [(-0.8, 0, 0.8)])
    assert starts_of(stretches_of(scene.mixture)) == [0]


@pytest.mark.parametrize("turns", [None, "AB"])
def test_each_of_several_jumps_is_found(turns):
    scene = jumping(talk(100, turns), [HERE, THERE, YONDER, HERE], [23, 49, 77], microphones=3)
    assert starts_of(stretches_of(scene.mixture)) == pytest.approx([0, 23, 49, 77], abs=1.1)


def test_a_turned_gain_is_a_jump_despite_digital_silence():
    mixture = jumping(talk(30), [HERE]).mixture
    mixture[18 * RATE :, 1] *= 1.8
    mixture[5 * RATE : 11 * RATE] = 0
    assert starts_of(stretches_of(mixture)) == pytest.approx([0, 18], abs=0.6)


def test_a_jump_is_told_from_a_glide_also_where_a_cut_mends_only_most_of_it():
    rng = np.random.default_rng(3)
    moments = np.cumsum(rng.integers(12, 50, 5)).tolist()
    places = rng.uniform([-0.9, 0.1], [-0.2, 0.9], (6, 2)).round(2)
    mixture = jumping(talk(132, seed=3), places, moments, microphones=3).mixture
    jumps = [each.span.start / RATE for each in stretches_of(mixture) if each.jumps]
    assert jumps[-3:] == pytest.approx(moments[-3:], abs=0.6)


@pytest.mark.parametrize("error", [-2, 2])
def test_a_rough_cut_moves_to_the_jump(error):
    mixture = jumping(talk(40), [HERE, THERE], [21]).mixture
    features = spatial_features.measure_features(
        ArrayRecording(20 * mixture, RATE), ignore_progress
    )
    cut = int(np.argmin(abs(features.starts - 21 * RATE)))
    assert _Finder(features, 2, 7)._sharpened(0, cut + error, len(features)) == cut


def test_long_recordings_get_longer_cells(monkeypatch):
    monkeypatch.setattr(spatial_features, "MOST_CELLS", 50)
    stretches = stretches_of(jumping(talk(60), [HERE, THERE], [35]).mixture)
    assert starts_of(stretches) == pytest.approx([0, 35], abs=1.3)
    assert sum(len(stretch.cells) for stretch in stretches) <= 50


def test_a_walk_is_a_glide():
    assert [stretch.glides for stretch in stretches_of(walking(talk(24)).mixture)] == [True]


@pytest.mark.parametrize("length", [10, 5 * RATE])
def test_silence_is_still(length):
    (stretch,) = stretches_of(np.zeros((length, 2)), 2)
    assert stretch == Stretch(range(length), glides=False, jumps=False, cells=[])


def test_a_glide_is_cut_up_around_its_pauses():
    cells = [range(start, start + 1) for start in (*range(5, 25), 40, *range(65, 85))]
    first, last = Stretch(range(90), True, True, cells).cut_up(longest=20, shortest=5)
    assert first == Stretch(range(65), True, True, cells[:20])
    assert last == Stretch(range(65, 90), True, False, cells[21:])
