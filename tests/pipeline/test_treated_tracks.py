"""Tracks that were ridden, compressed, spoilt or mixed on their way to the editor."""

import numpy as np
import pytest
from scenes import babble
from scipy.signal import lfilter
from tables import RATE, decibels, gains, heard, record, voices

import bsscli
from bsscli.report.timeline import times_in

TRACKS, OWN = record(voices(2, 20))
TIME = np.arange(len(TRACKS))[:, None] / RATE


def debleed(tracks):
    return bsscli.debleed(tracks, RATE, algo="auxiva")


def level(seconds):
    pole = np.exp(-1 / (seconds * RATE))
    power = lfilter([1 - pole], [1, -pole], TRACKS**2, axis=0) + 1e-12
    return 10 * np.log10(power / np.quantile(power, 0.9, axis=0))


@pytest.mark.parametrize(
    "curve",
    [
        4 * np.sin([0.9, 1.3] * TIME).clip(-0.7, 0.7) / 0.7,
        -2 / 3 * (level(0.03) + 10).clip(0),
        (-0.7 * level(0.6)).clip(0, 10) * [0, 1],
    ],
    ids=["faders", "compressors", "automatic gain"],
)
def test_a_twin_keeps_its_gain_and_loses_its_bleed(curve):
    tracks, own = TRACKS * 10 ** (curve / 20), OWN * 10 ** (curve / 20)
    result = debleed(tracks)
    found = gains(result.tracks, tracks, own)
    assert min(found) > 22
    assert [outcome.bleed_lost for outcome in result.outcomes] == pytest.approx(found, abs=8)


def test_a_jingle_stays_in_its_track_and_gets_into_no_other():
    chord = sum(
        np.sin(2 * np.pi * k * hertz * TIME) / k for hertz in (131, 165, 196) for k in range(1, 9)
    )
    jingle = 0.05 * chord * (TIME < 5) * [1, 0]
    result = debleed(TRACKS + jingle)
    assert min(gains(result.tracks, TRACKS + jingle, OWN + jingle)) > 17


def test_a_remote_caller_on_one_track_is_no_mute_on_the_other():
    voice = babble(np.random.default_rng(7), len(TIME), RATE)[:, None]
    caller = 0.1 * voice * (abs(TIME - 9) < 3) * [1, 0]
    result = debleed(TRACKS + caller)
    assert min(gains(result.tracks, TRACKS + caller, OWN + caller)) > 9
    assert not result.notices


@pytest.mark.parametrize(("track", "start"), [(0, 3), (1, 8.5)])
@pytest.mark.parametrize("loudness", [1e-6, 0.3])
def test_a_second_of_hiss_or_static_spoils_nothing_else(track, start, loudness):
    tracks, span = TRACKS.copy(), slice(int(start * RATE), int((start + 1) * RATE))
    tracks[span, track] = loudness * np.random.default_rng(0).standard_normal(RATE)
    result = debleed(tracks)
    assert min(gains(result.tracks, tracks, OWN, (start + 2, None))) > 25
    (notice,) = result.notices
    assert f"on tracks channel {track} at" in notice
    ((begin, end),) = times_in(notice)
    assert start - 0.2 < begin < end < start + 1.2


def test_much_bleed_that_is_left_gets_a_notice_with_its_cause():
    """The paths are new in every second, as if both were dancing."""
    bleeds = [np.subtract(*record(voices(2, 20), seed=seed)) for seed in range(3)]
    tracks = OWN + np.choose(TIME.astype(int) % 3, bleeds)
    notices = debleed(tracks).notices
    assert any("Much bleed is left" in each or "may not have worked" in each for each in notices)


@pytest.mark.parametrize("channel", [0, 1])
def test_separate_follows_one_channel_s_gain(channel):
    sounds = voices(2, 20, overlap=9)
    delays = [(0, 0.0003), (0.0003, 0)]
    images = np.array([
        [heard(sound, 1, delay, (n, m)) for m, delay in enumerate(delays[n])]
        for n, sound in enumerate(sounds)
    ]).swapaxes(1, 2)  # fmt: skip
    images *= 10 ** (5 * np.sin(1.3 * TIME) * np.eye(2)[channel] / 20)
    result = bsscli.separate(images.sum(axis=0), RATE, images=True)
    (notice,) = result.notices
    assert "moves by" in notice
    np.testing.assert_allclose(result.images.sum(axis=1), images.sum(axis=0), atol=1e-4)
    for image in images:
        assert max(decibels(image[:, :1], result.sources - image[:, :1])) > 18
