"""Playback is found and left untouched, and its echo goes, whatever the device did."""

import numpy as np
import pytest
from calls import FAR, OWN, TIME, VOICE, echo_of
from scipy.signal import resample_poly
from tables import RATE, decibels, gains, heard, record, states, voices

import bsscli
from bsscli.pipeline.estimate import echo

ECHOES = {
    "steady": (lambda: echo_of(FAR), 35),
    "louder than the voice": (lambda: echo_of(FAR, 4), 35),
    "with no latency": (lambda: echo_of(FAR, late=0.002), 35),
    "drifting": (lambda: echo_of(FAR, late=0.05 + 150e-6 * TIME), 25),
    "jumping": (lambda: echo_of(FAR, late=0.05 + 0.02 * (TIME > 5) - 0.03 * (TIME > 13)), 30),
    "turned up": (lambda: echo_of(FAR * np.where(TIME > 7.3, 2.5, 1)), 25),
    "headphones midway": (lambda: echo_of(FAR * np.where(TIME > 7.3, 0.003, 1)), 20),
    "ducked": (lambda: echo_of(FAR) * np.where(TIME % 4 < 2.7, 0.3, 1), 25),
    "distorting": (lambda: echo_of(np.tanh(np.where(FAR > 0, 12, 4) * FAR) / 6), 25),
    "moved": (lambda: np.where(TIME > 9, echo_of(FAR), echo_of(FAR, seed=4)), 15),
}


def gain_of(cleaned, spill):
    return decibels(spill, cleaned - OWN)


@pytest.mark.parametrize("kind", ECHOES)
def test_the_echo_goes_and_the_playback_stays(kind):
    make, least = ECHOES[kind]
    result = bsscli.debleed(np.column_stack([OWN + make(), FAR]), RATE)
    assert states(result) == ["cleaned", "playback"] and result.settings["playback"] == [1]
    np.testing.assert_array_equal(result.tracks[:, 1], FAR)
    assert gain_of(result.tracks[:, 0], make()) > least
    assert not result.notices


def test_the_suppressor_takes_bursts_that_no_filter_fits():
    bursts = (
        echo_of(FAR)
        * (np.sin(37 * TIME) * np.sin(11 * TIME) > 0.2)
        * np.sign(np.sin(90 * TIME) + 0.5)
    )
    tracks = np.column_stack([OWN + bursts, FAR])
    linear, full = (bsscli.debleed(tracks, RATE, strength=s).tracks[:, 0] for s in (0, 1))
    assert gain_of(full, bursts) > gain_of(linear, bursts) + 2


def test_stereo_playback_at_another_rate_comes_first_and_is_left_as_it_is():
    other = voices(3, 16, overlap=9)[2]
    stereo = np.column_stack([FAR + 0.3 * other, 0.2 * FAR + other])
    spill = echo_of(stereo[:, 0]) + echo_of(stereo[:, 1], seed=5)
    played = resample_poly(stereo, 2, 1, window=("kaiser", 12))
    result = bsscli.debleed([played, OWN + spill], [2 * RATE, RATE], denoise=True)
    assert states(result) == ["playback", "playback", "cleaned"]
    np.testing.assert_array_equal(result.tracks[0], played)
    assert gain_of(result.tracks[1], spill) > 15


def test_a_voice_that_the_program_plays_back_goes_from_the_playback():
    back = 0.3 * np.pad(OWN, (480, 0))[: len(OWN)]
    result = bsscli.debleed(np.column_stack([OWN + echo_of(FAR), FAR + back]), RATE)
    assert states(result) == ["cleaned", "cleaned"]
    assert gain_of(result.tracks[:, 0], echo_of(FAR)) > 20
    assert decibels(back, result.tracks[:, 1] - FAR) > 20


def test_two_microphones_lose_the_echo_and_each_other():
    *talkers, far = voices(3, 16)
    tracks, own = record(talkers)
    tracks = tracks + np.column_stack([echo_of(far, 0.5, seed=seed) for seed in (3, 4)])
    result = bsscli.debleed(np.column_stack([tracks, far]), RATE, algo="auxiva")
    assert states(result) == ["cleaned", "cleaned", "playback"]
    assert min(gains(result.tracks[:, :2], tracks, own)) > 22


def test_a_long_call_is_cleaned_block_by_block(monkeypatch):
    monkeypatch.setattr(echo, "BLOCK_SECONDS", 6)
    result = bsscli.debleed(np.column_stack([OWN + echo_of(FAR), FAR]), RATE)
    assert gain_of(result.tracks[:, 0], echo_of(FAR)) > 28


def test_a_listener_s_microphone_is_cleaned_only_if_the_playback_is_named():
    tracks = np.column_stack([OWN - heard(VOICE, 1, 0, 1) + echo_of(FAR), FAR])
    np.testing.assert_array_equal(bsscli.debleed(tracks, RATE).tracks, tracks)
    named = bsscli.debleed(tracks, RATE, playback=[1])
    assert states(named) == ["cleaned", "playback"]
    assert decibels(tracks[:, 0], named.tracks[:, 0]) > 30


def test_named_playback_that_was_never_heard_changes_nothing():
    tracks = np.column_stack([OWN, FAR])
    result = bsscli.debleed(tracks, RATE, playback=[1])
    np.testing.assert_array_equal(result.tracks, tracks)
    assert states(result) == ["clean", "playback"] and "No bleed was found" in result.notices[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"playback": [0, 1, 2]}, "names every track"),
        ({"playback": [3]}, "there is no channel 3"),
        ({"playback": [2], "channels": [0, 1]}, "leaves out"),
        ({"playback": [1, 1]}, "once"),
    ],
)
def test_playback_that_cannot_be_is_refused(options, message):
    with pytest.raises(bsscli.BsscliError, match=message):
        bsscli.debleed(np.column_stack([OWN, FAR, VOICE]), RATE, **options)
