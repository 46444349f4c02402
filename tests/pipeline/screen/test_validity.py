from functools import cache

import numpy as np
import pytest
import tables
from scenes import Scene, babble
from scipy.signal import butter, sosfilt
from separating import RATE, assert_close, examine, scene, sdr, separate

from bsscli.dsp import views
from bsscli.pipeline.screen.validity import validity
from bsscli.recipe import windows
from bsscli.simulation.image_method import room_responses, wall_absorption
from bsscli.simulation.mixing import mix
from bsscli.simulation.room import Room

SECONDS = 8


def array(microphones=2, rate=RATE):
    return scene(2, microphones, seconds=SECONDS, spacing=0.04, t60=0.03, rate=rate)


def noise(like, rate, below=None):
    samples = np.random.default_rng(1).standard_normal(like.shape)
    if below:
        samples = sosfilt(butter(2, below, fs=rate, output="sos"), samples, axis=0)
    return samples / samples.std()


def shaped(samples, envelope):
    return (samples.T * envelope).T


# What each does to a stretch whose level is about 0.07, and how long it lasts.
GAPS = {
    "dropout": (0.7, lambda x, rate: 0 * x),
    "tick": (0.01, lambda x, rate: 0 * x),
    "hissing mute": (1.5, lambda x, rate: 2e-3 * noise(x, rate)),
    "dimmed": (1.0, lambda x, rate: 0.01 * x),
}
BUMPS = {
    "knock": (0.25, lambda x, rate: x + shaped(noise(x, rate, 200), np.geomspace(1, 0.01, len(x)))),
    "gust": (1.0, lambda x, rate: x + shaped(noise(x, rate, 120), 0.5 * np.hanning(len(x)))),
    "static": (0.5, lambda x, rate: 0.4 * noise(x, rate)),
}
MISHAPS = GAPS | BUMPS


def spoilt(mixture, kind, channel, start=3.0, rate=RATE):
    seconds, spoil = MISHAPS[kind]
    part = slice(int(start * rate), int((start + seconds) * rate))
    mixture = mixture.copy()
    mixture[part, channel] = spoil(mixture[part, channel], rate)
    return mixture, part


def gated(mixture, threshold):
    """Each channel is shut for every 50 ms in which it is below a share of its mean power."""
    cells = mixture.reshape(-1, RATE // 20, mixture.shape[1])
    is_open = cells.var(axis=1, keepdims=True) > threshold * mixture.var(axis=0)
    return (cells * is_open).reshape(mixture.shape)


def own_microphones(second_talker):
    """Each talker is 20 dB fainter at the other's microphone."""
    images = scene(seconds=SECONDS, spacing=1.2, t60=0.2).images * [[1, 0.1], [0.1, 1]]
    floor = 1e-4 * noise(images[:, 0], RATE)
    return images[:, 0] + shaped(images[:, 1], second_talker) + floor


@pytest.mark.parametrize("kind", MISHAPS)
@pytest.mark.parametrize(("microphones", "channel", "rate"), [(2, 0, RATE), (3, 2, 48000)])
def test_a_fault_is_named_and_silenced_on_all_channels(kind, microphones, channel, rate):
    mixture, part = spoilt(array(microphones, rate).mixture, kind, channel, rate=rate)
    found = examine(mixture, rate)
    [notice] = found.notices
    assert notice.startswith("A dropout" if kind in GAPS else "A bump")
    assert f"on channel {channel} at " in notice
    holes = found.mixture.holes
    assert part.start - 0.2 * rate < holes[0].start < holes[-1].stop < part.stop + 0.2 * rate
    third = (part.stop - part.start) // 3
    assert not found.mixture.read(part.start + third, part.stop - third).any()


@cache
def computed_room(microphones, spacing=0.04, t60=0.2):
    """By the image method, so that close microphones hear the same bass in the echo too."""
    places = {"angles": (-60, 70), "distances": (1.2, 1.2)}
    room = Room(size=(6, 5, 3), t60=t60, microphones=microphones, spacing=spacing, **places)
    rng, responses = np.random.default_rng(0), room_responses(room, wall_absorption(room), RATE)
    talkers = [babble(rng, SECONDS * RATE, RATE) for _ in range(2)]
    return Scene(*mix(talkers, list(responses), rng=rng, snr_db=50), RATE)


GLITCHES = {
    "dip": lambda x: 0.2 * x,
    "loose contact": lambda x: -x,
    "stuck buffer": lambda x: np.resize(x[:800], len(x)),
    "another moment": lambda x: x[::-1],
}


@pytest.mark.parametrize("kind", GLITCHES)
@pytest.mark.parametrize("microphones", [2, 3])
def test_a_channel_that_is_out_of_step_at_an_ordinary_level_does_not_steer_the_fit(
    kind, microphones
):
    room, part = computed_room(microphones), slice(3 * RATE, 4 * RATE)
    mixture = room.mixture.copy()
    mixture[part, 1] = GLITCHES[kind](mixture[part, 1])
    holes = examine(mixture).mixture.holes
    assert part.start - 0.4 * RATE < holes[0].start < holes[-1].stop < part.stop + 0.4 * RATE
    rest = np.r_[: 2 * RATE, 5 * RATE : SECONDS * RATE]
    clean, result = (separate(x, sources=2) for x in (room.mixture, mixture))
    assert (
        sdr(result.sources[rest], room.references[rest])
        > sdr(clean.sources[rest], room.references[rest]) - 3
    )
    assert_close(separate(mixture, images=True).images.sum(axis=1), mixture)


@pytest.mark.parametrize("spacing", [0.03, 0.08, 0.2])
@pytest.mark.parametrize("t60", [0, 0.3])
def test_a_brief_talker_from_the_other_side_is_in_step(spacing, t60):
    images = computed_room(2, spacing, t60).images
    is_second = np.arange(len(images)) // RATE == 3
    mixture = np.where(is_second[:, None], images[:, 1], images[:, 0])
    assert not examine(mixture + 1e-4 * noise(mixture, RATE)).mixture.holes


def test_a_gust_on_every_microphone_is_found():
    mixture, _ = spoilt(array().mixture, "gust", slice(None))
    assert any(hole.start < 3.5 * RATE < hole.stop for hole in examine(mixture).mixture.holes)


@pytest.mark.parametrize(("kind", "channel"), [("dropout", 0), ("hissing mute", 1), ("knock", 0)])
def test_the_rest_separates_as_before_and_the_stems_add_up(kind, channel):
    mixture, part = spoilt(array().mixture, kind, channel)
    result = separate(mixture, images=True)
    assert_close(result.images.sum(axis=1), mixture)
    rest = np.r_[: part.start - 3200, part.stop + 3200 : len(mixture)]
    references = array().references[rest]
    clean = sdr(separate(array().mixture).sources[rest], references)
    assert sdr(result.sources[rest], references) > clean - 3


def test_a_spare_microphone_keeps_the_sources_apart_in_a_gap():
    mixture, part = spoilt(array(3).mixture, "hissing mute", 1)
    stems = separate(mixture, sources=2).sources
    assert sdr(stems[part], array(3).references[part]) > 8  # equal shares give 3


def test_a_gap_leaves_no_click():
    low = sosfilt(butter(8, 1500, fs=RATE, output="sos"), array().mixture, axis=0)
    stems = separate(spoilt(low, "dropout", 1)[0]).sources
    high = sosfilt(butter(8, 5000, "high", fs=RATE, output="sos"), stems, axis=0)
    assert abs(high[2 * RATE : 5 * RATE]).max() < 3e-3 * abs(stems).max()


def test_blocks_do_not_matter_and_a_long_recordings_excerpt_avoids_faults(monkeypatch):
    monkeypatch.setattr(windows, "LONGEST_EXCERPT", 12)
    mixture, gap = spoilt(np.tile(array().mixture, (5, 1)), "dropout", 1, start=11)
    mixture, bump = spoilt(mixture, "knock", 0, start=27)
    holes = examine(mixture).mixture.holes
    monkeypatch.setattr(views, "BLOCK_VALUES", 2**14)
    found = examine(mixture)
    assert found.mixture.holes == holes
    assert found.excerpt.is_selection
    for stretch in found.excerpt.spans:
        assert all(
            stretch.stop <= at.start or stretch.start > at.start + 2000 for at in (gap, bump)
        )


def test_a_channel_that_is_mostly_gone_is_left_out():
    mixture = array(3).mixture.copy()
    mixture[2 * RATE :, 0] = 0
    found = examine(mixture)
    assert found.roles.used == [1, 2]
    assert found.mixture.holes == []
    assert "channel 0 is missing or spoilt for 7" in found.notices[0]


@pytest.mark.parametrize(("seconds", "gain"), [(0.6, 1), (2, 3), (4, 0.3)])
def test_a_brief_talker_close_to_one_microphone_is_no_fault(seconds, gain):
    turn = gain * (abs(np.arange(SECONDS * RATE) / RATE - 4) < seconds / 2)
    assert examine(own_microphones(turn)).notices == []


def test_a_gate_on_an_array_is_named():
    mixture = array().mixture.copy()
    mixture[:, 1] = gated(mixture, 0.1)[:, 1]
    found = examine(mixture)
    assert found.notices[0].startswith("A noise gate on channel 1 shuts")
    assert found.gated_tracks == []


def test_gated_tracks_with_a_talker_each_come_back_as_they_are():
    tracks = gated(own_microphones(0.7), 0.1)
    result = separate(tracks, images=True)
    np.testing.assert_array_equal(separate(tracks).sources, tracks)
    np.testing.assert_array_equal(result.images.sum(axis=1), tracks)
    assert result.notices[0].startswith("A noise gate on channels 0 and 1")


def test_validity_rises_as_a_raised_cosine_on_both_sides():
    rise = (1 - np.cos(np.pi * np.arange(1, 21) / 20)) / 2  # 20 ms
    expected = np.r_[np.ones(10), rise[::-1], np.zeros(5), rise, np.ones(10)]
    np.testing.assert_allclose(validity([range(130, 135)], range(100, 165), 1000), expected)


def test_drum_hits_too_short_to_prove_themselves_singly_are_no_bursts():
    rng, time = np.random.default_rng(0), np.arange(tables.RATE // 2) / tables.RATE
    tracks = tables.record(tables.voices(2, 20))[0]
    room = rng.standard_normal(len(time)) * np.exp(-time / 0.15)
    for start in np.arange(1, 19, 2) * tables.RATE + tables.RATE // 3:
        hit = 3 * rng.standard_normal(len(time)) * np.exp(-time / 0.01)
        spill = 0.003 * np.convolve(hit, room / np.linalg.norm(room))
        tracks[start:][: len(hit), 0] += hit
        tracks[start:][: len(spill), 1] += spill
    assert not [each for each in examine(tracks, tables.RATE).notices if "bump" in each]
