"""Telling a microphone each from an array or a coincident pair."""

import numpy as np
import pytest
from scenes import make_scene
from tables import RATE, heard, record, voices

from bsscli.pipeline.screen.close_microphones import has_own_microphones


@pytest.mark.parametrize("talkers", [2, 4])
def test_a_podcast_has_them_whatever_its_gains_polarities_and_small_offsets(talkers):
    tracks, _ = record(voices(talkers))
    tracks[:, 0] = -1e-6 * np.roll(tracks[:, 0], 40)
    assert has_own_microphones(tracks, RATE)


def test_those_who_never_pause_have_them_too():
    assert has_own_microphones(record(voices(3, overlap=12))[0], RATE)


@pytest.mark.parametrize("spacing", [0.04, 0.8])
def test_an_array_has_none_however_wide(spacing):
    assert not has_own_microphones(make_scene(2, 3, rate=RATE, spacing=spacing).mixture, RATE)


@pytest.mark.parametrize("aim", [[[1, 0.2], [0.2, 1]], [[1, 0.05], [1, -1]]], ids=["XY", "MS"])
def test_a_coincident_pair_has_none(aim):
    sounds = np.transpose([heard(voice, 1, 0, seed) for seed, voice in enumerate(voices())])
    assert not has_own_microphones(sounds @ aim, RATE)


def test_unrelated_silent_or_single_tracks_have_none():
    tracks, own = record(voices())
    assert not any(has_own_microphones(x, RATE) for x in (own, 0 * own, tracks[:, :1], tracks[:9]))
