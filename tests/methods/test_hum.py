"""Mains hum is subtracted, and nothing else is."""

import numpy as np
import pytest
from scenes import babble
from tables import RATE, decibels, record, voices

import bsscli
from bsscli.methods.hum import find_hum

TIME = np.arange(12 * RATE) / RATE
SPEECH = 0.1 * babble(np.random.default_rng(0), len(TIME), RATE) * (TIME % 3 < 2.2)
HISS = 1e-4 * np.random.default_rng(1).standard_normal(len(TIME))


def hum(mains, orders=range(1, 16)):
    phase = 2 * np.pi * np.cumsum(mains + 0.05 + 0.1 * np.sin(2 * np.pi * TIME / 17)) / RATE
    return 0.01 * sum(np.sin(k * phase + k**2) / k for k in orders)


@pytest.mark.parametrize("mains", [50, 60])
@pytest.mark.parametrize("orders", [[1], range(1, 16), range(2, 30, 2), range(3, 20, 2)])
def test_drifting_hum_falls_by_25_db_under_speech(mains, orders):
    planted = hum(mains, orders)
    assert decibels(planted, find_hum(SPEECH + HISS + planted, RATE) - planted) > 25


@pytest.mark.parametrize("notes", [[], [55], [49], [41.2, 55, 49, 61.7], [50, 75, 60, 100], [110]])
def test_speech_and_bass_lines_hold_no_hum(notes):
    pitch = np.resize(notes or [0], 24).repeat(RATE // 2)
    bass = sum(np.sin(2 * np.pi * k * pitch * TIME) / k for k in range(1, 9))
    assert find_hum(SPEECH + HISS + 0.1 * bass * np.exp(-3 * (TIME % 0.5)), RATE) is None


def test_denoise_takes_the_hum_from_under_the_voice_and_says_so():
    tracks, _ = record(voices())
    plain = bsscli.debleed(tracks, RATE, denoise=True)
    result = bsscli.debleed([tracks[:, 0] + hum(50), tracks[:, 1]], RATE, denoise=True)
    assert result.notices == ["Mains hum was taken out of tracks[0]."] and not plain.notices
    left = result.tracks[0] - plain.tracks[:, 0]
    assert abs(left @ hum(50)) < 10 ** (-25 / 20) * hum(50) @ hum(50)
