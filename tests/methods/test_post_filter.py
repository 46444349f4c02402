"""The twins' post-filter, against its formula and on planted leftovers."""

import numpy as np
import pytest
from tables import NOISE, RATE, decibels, record, voices

from bsscli.methods.post_filter import Tally, smoothed, with_decay
from bsscli.methods.post_filter.bleed import FilteredTrack, suppress_bleed

TRACKS, OWN = (10 * each for each in record(voices()))
BLEED = TRACKS - OWN
PAUSE = np.s_[round(2.6 * RATE) : round(3.9 * RATE), 0]  # of the first talker


def filtered(heard, kept, strength=1):
    removed = heard - kept
    suppress_bleed(heard, removed, [0, 1], strength, RATE)
    return heard - removed


def planted(kept, removed, untouched=None):
    """A track with these (frame, band) powers."""
    track = FilteredTrack.__new__(FilteredTrack)
    track.kept, track.removed = np.array(kept, float), np.array(removed, float)
    track.untouched = track.kept + track.removed if untouched is None else np.array(untouched)
    return track


@pytest.mark.parametrize("strength", [1, 2])
def test_the_gain_is_that_of_the_formula(strength):
    kept, removed = [[1e-6, 1e-6]] * 10, [[1e-9, 1e-9]] * 10  # the room tone
    kept, removed = kept + [[1, 4]] * 10 + [[9, 2]], removed + [[100, 100]] * 10 + [[10, 20]]
    track = planted(kept, removed)
    share = np.array([10, 40]) / (1000 + 0.05 * track.removed.sum(axis=0))
    left = strength * share * removed[-1]
    wiener = (1 - 0.7 * left / kept[-1]) * (1 - 2.5 * left.sum() / 11)
    gain = track.gain(strength, [planted(track.kept / 100, removed)])
    np.testing.assert_allclose(gain[-1], wiener)
    np.testing.assert_allclose(gain[[0, 10]], [[1, 1], [0.05, 0.05]])


def test_no_band_comes_out_much_louder_than_it_went_in():
    track = planted([[1, 8]] * 3, [[1e-9, 7]] * 3, untouched=[[1, 1]] * 3)
    np.testing.assert_allclose(track.gain(0, [track]) ** 2 * track.kept, [[1, 2]] * 3)


@pytest.mark.parametrize(("other", "gain"), [(10, 0.05), (1, 1)])
def test_what_is_like_the_bleed_goes_only_if_another_track_is_louder(other, gain):
    powers = np.r_[np.full((9, 4), 1e-9), np.random.default_rng(0).uniform(1, 2, (30, 4))]
    track = planted(powers, powers)
    assert track.gain(1, [planted(other * powers, powers)])[-1] == pytest.approx(gain)


def test_the_room_tone_stays_although_there_is_digital_silence():
    heard, kept = (np.vstack([x, 0 * x]) for x in (TRACKS, OWN + 0.01 * BLEED))
    assert filtered(heard, kept, 4)[PAUSE].std() == pytest.approx(10 * NOISE, rel=0.4)


def test_digital_silence_stays_silent():
    heard = TRACKS.copy()
    heard[3 * RATE : 4 * RATE, 0] = 0
    assert not filtered(heard, OWN + 0.1 * BLEED)[3 * RATE : 4 * RATE, 0].any()


def test_filters_that_make_a_track_louder_are_not_applied():
    louder = TRACKS + 10 * NOISE * np.random.default_rng(0).standard_normal(TRACKS.shape) + TRACKS
    np.testing.assert_array_equal(filtered(TRACKS, louder, 0), TRACKS)


def test_own_sound_that_came_back_as_bleed_is_returned():
    kept = 0.97 * OWN + 0.1 * BLEED
    talks = np.s_[round(4.6 * RATE) : round(5.9 * RATE), 0]
    assert decibels((kept - OWN)[talks], (filtered(TRACKS, kept) - OWN)[talks]) > 5


def test_powers_are_smoothed_and_held_as_stated():
    impulse = np.eye(5)[1][:, None]
    np.testing.assert_allclose(smoothed(impulse[None]).ravel(), [0.25, 0.5, 0.25, 0, 0], atol=1e-9)
    np.testing.assert_allclose(with_decay(impulse).ravel(), [0, 1, 0.6, 0.36, 0.216])


def test_a_tally_counts_lost_own_sound_and_counts_the_noise_once():
    powers = np.array([[8], [5], [4], [0.5], [0.25]])  # removed, kept, own, noise; and the gain
    assert Tally.of(*powers) == pytest.approx((9, 1 / 16 + 9 / 8, 0.5, 4))
    assert Tally(10, 3, 1, 20).then(Tally(5, 2, 1, 16)) == (14, 4, 1, 16)
