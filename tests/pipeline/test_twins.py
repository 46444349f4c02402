"""What real takes have, and what must become of each track."""

from types import SimpleNamespace

import numpy as np
import pytest
from recorders import as_files, conversation, moments
from recorders import record as recorded_at
from tables import NOISE, RATE, decibels, gains, heard, record, states, voices

import bsscli
from bsscli.options import Options
from bsscli.pipeline import enhance, segment
from bsscli.pipeline.align import align
from bsscli.pipeline.align.take import Take
from bsscli.pipeline.scan import scan
from bsscli.pipeline.screen import screen
from bsscli.progress import ignore_progress
from bsscli.recording import ArrayRecording


def debleed(tracks, **options):
    return bsscli.debleed(tracks, RATE, algo="auxiva", **options)


def room_microphone(sounds):
    return sum(heard(sound, 0.3, 0.004, seed) for seed, sound in enumerate(sounds, 10))


@pytest.fixture(scope="module")
def podcast():
    tracks, own = record(voices())
    return tracks, own, debleed(tracks)


@pytest.fixture
def short_stretches(monkeypatch):
    """So that a minute of sound takes the way of an hour."""
    monkeypatch.setattr(segment, "BLOCK_SECONDS", 12)


def test_each_track_keeps_its_own_sound_and_loses_the_rest(podcast):
    tracks, own, result = podcast
    assert min(gains(result.tracks, tracks, own)) > 25
    assert max(abs(decibels(result.tracks, own))) < 0.05
    assert not result.notices


def test_a_still_take_has_no_changes(podcast):
    assert podcast[2].settings["changes"] == []


def test_the_bleed_lost_is_near_the_true_gain(podcast):
    tracks, own, result = podcast
    claims = [outcome.bleed_lost for outcome in result.outcomes]
    assert claims == pytest.approx(gains(result.tracks, tracks, own), abs=6)


@pytest.mark.parametrize("strength", [1, 4])
def test_pauses_keep_a_steady_room_tone(strength):
    tracks, own = record(voices())
    tone = 10 * NOISE * np.random.default_rng(5).standard_normal(tracks.shape)
    cleaned = debleed(tracks + tone, strength=strength).tracks
    pause = np.s_[int(2.6 * RATE) : int(3.9 * RATE), 0]
    moments = (x[pause].reshape(-1, RATE // 10).T for x in (cleaned, own + tone))
    assert max(abs(decibels(*moments))) < 3


def test_more_strength_leaves_less_of_the_bleed():
    """The second talker shifts in their seat midway, which no fixed filter follows."""
    (first, own), (second, other_own) = record(voices()), record(voices(), seed=1)
    share = np.linspace(0, 0.3, len(first))[:, None]
    tracks = first + share * ((second - other_own) - (first - own))
    pause = np.s_[int(2.6 * RATE) : int(3.9 * RATE), 0]
    left = [debleed(tracks, strength=strength).tracks[pause].std() for strength in (0, 1, 4)]
    assert left[0] > 2 * left[1] > 2 * left[2]


def test_clean_tracks_are_not_touched(podcast):
    result = debleed(podcast[1])
    np.testing.assert_array_equal(result.tracks, podcast[1])
    assert states(result) == ["clean", "clean"]
    assert "No bleed was found" in result.notices[0]


def duet(second_hertz):
    time = np.arange(12 * RATE) / RATE
    notes = np.array([
        sum(np.sin(2 * np.pi * hertz * k * time + k) / k for k in range(1, 6)) * (time % beat < 0.8)
        for hertz, beat in ((110, 1.1), (second_hertz, 1.3))
    ])  # fmt: skip
    return record(0.05 * notes + 0.1 * voices(2, 12, turn=12, overlap=12))


def test_instruments_that_play_the_same_note_stay_in_their_tracks():
    tracks, own = duet(220.6)
    result = debleed(tracks)
    assert min(gains(result.tracks, tracks, own)) > 6
    assert not result.notices


@pytest.mark.parametrize("hertz", [110, 220])
def test_notes_that_are_locked_in_phase_are_spared_and_get_a_notice(hertz):
    tracks, own = duet(hertz)
    result = debleed(tracks)
    assert min(gains(result.tracks, tracks, own)) > -0.5
    assert "channel 0" in result.notices[0] and "locked in pitch" in result.notices[0]


@pytest.mark.parametrize("extra", ["room", "mix", "silent"])
@pytest.mark.parametrize("place", [0, 2])
def test_a_track_that_is_nobody_s_is_left_as_it_is(podcast, extra, place):
    tracks, own, _ = podcast
    samples = {"room": room_microphone(voices()), "mix": tracks @ [0.7, 0.5], "silent": 0.25}[extra]
    given = np.insert(tracks, place, samples, axis=1)
    result = debleed(given)
    np.testing.assert_array_equal(result.tracks[:, place], given[:, place])
    assert states(result)[place] == ("silent" if extra == "silent" else "nobody's")
    assert [f"channel {place}" in notice for notice in result.notices] == [True]
    assert min(gains(np.delete(result.tracks, place, axis=1), tracks, own)) > 25


@pytest.mark.parametrize("with_room_microphone", [False, True])
def test_two_people_on_one_microphone_both_stay_in_it(with_room_microphone):
    sounds = voices(3, 18)
    tracks, own = record(sounds, homes=[0, 0, 1])
    extra = [room_microphone(sounds)] * with_room_microphone
    result = debleed(np.column_stack([tracks, *extra]))
    assert states(result) == ["cleaned", "cleaned", *["nobody's"] * with_room_microphone]
    shared, single = gains(result.tracks[:, :2], tracks, own)
    assert shared > 10 and single > 3


def test_both_channels_of_a_dual_mono_track_are_cleaned(podcast):
    tracks, own = (x[:, [0, 1, 1]] * [1, 1, -0.5] for x in podcast[:2])
    assert min(gains(debleed(tracks).tracks, tracks, own)) > 25


def test_an_array_is_sent_to_separate():
    left, right = voices()
    tracks = np.transpose([heard(left, 1, lag, 0) + heard(right, 1, -lag, 0) for lag in (0, 2e-4)])
    result = debleed(tracks)
    np.testing.assert_array_equal(result.tracks, tracks)
    assert "bsscli.separate" in result.notices[-1]


def test_a_gated_track_is_left_as_it_is_and_helps_the_other():
    tracks, own = record(voices(2, 20))
    is_open = np.arange(len(tracks)) / RATE % 4 < 2.5
    tracks[:, 0] *= is_open
    result = debleed(tracks)
    np.testing.assert_array_equal(result.tracks[:, 0], tracks[:, 0])
    assert "noise gate" in result.notices[0]
    assert gains(result.tracks, tracks, own)[1] > 15


def test_a_dropout_stays_silent_and_spoils_nothing_else():
    tracks, own = record(voices(2, 16))
    gap = np.s_[int(4.5 * RATE) : int(5.8 * RATE)]  # while the first talker speaks
    tracks[gap, 1] = own[gap, 1] = 0
    cleaned = debleed(tracks).tracks
    assert not cleaned[gap, 1].any()
    assert min(gains(cleaned, tracks, own)) > 22


@pytest.mark.parametrize("delay", [0.02, 0.3])
def test_a_remote_guest_is_taken_out_of_the_local_track(delay):
    host, guest = voices()
    own = np.column_stack([heard(host, 1, 0, seed=1), guest])
    spill = np.pad(heard(guest, 0.5, 0.001, seed=2), (round(delay * RATE), 0))[: len(guest)]
    tracks = own + np.outer(spill, [1, 0])
    cleaned = debleed(tracks).tracks
    np.testing.assert_array_equal(cleaned[:, 1], guest)
    assert gains(cleaned[:, 0], tracks[:, 0], own[:, 0]) > 20


@pytest.mark.usefixtures("short_stretches")
def test_a_talker_is_cleaned_out_at_once_after_a_long_silence():
    sounds = voices(3, 66).copy()
    sounds[2, 6 * RATE : 60 * RATE] = 0
    tracks, own = record(sounds)
    cleaned = debleed(tracks).tracks
    assert min(gains(cleaned, tracks, own, (10, 55))) > 22
    assert min(gains(cleaned, tracks, own, (60, 66))) > 20


def moved(sounds, second):
    before, after = record(sounds), record(sounds, seed=1)
    return np.where(np.arange(sounds.shape[1])[:, None] > second * RATE, after, before)


@pytest.mark.usefixtures("short_stretches")
@pytest.mark.parametrize("second", [25, 29, 30.5])  # within a stretch, and near its edges
def test_the_filters_follow_when_the_microphones_are_moved(second):
    tracks, own = moved(voices(2, 60), second)
    result = debleed(tracks, strength=0)  # the filters alone
    assert [jump["start"] for jump in result.settings["changes"]] == [
        pytest.approx(second, abs=1.1)
    ]
    assert min(gains(result.tracks, tracks, own, (0, 20))) > 10
    assert min(gains(result.tracks, tracks, own, (20, 30))) > -0.5
    assert min(gains(result.tracks, tracks, own, (second + 2, 60))) > 10


@pytest.mark.parametrize("change", ["moved", "turned up"])
def test_a_jump_is_found_and_both_its_sides_are_cleaned(change):
    tracks, own = moved(voices(2, 20), 10 if change == "moved" else 20)
    if change == "turned up":
        tracks[10 * RATE :, 0] *= 2
        own[10 * RATE :, 0] *= 2
    result = debleed(tracks)
    (jump,) = result.settings["changes"]
    assert jump["start"] == pytest.approx(10, abs=0.6)
    for side in ((0, 9), (11, 20)):
        assert min(gains(result.tracks, tracks, own, side)) > 20


def test_a_track_that_is_dead_after_a_jump_spoils_nothing():
    sounds = voices(3, 30).copy()
    sounds[2, 15 * RATE :] = 0
    tracks, own = moved(sounds, 15)
    tracks[15 * RATE :, 2] = 0
    result = debleed(tracks)
    assert result.settings["changes"] and not result.tracks[16 * RATE :, 2].any()
    assert min(gains(result.tracks[:, :2], tracks[:, :2], own[:, :2], (17, 30))) > 15


def test_a_track_that_starts_late_or_drops_samples_is_absent_there_but_not_at_fault():
    tracks = conversation()
    late = recorded_at(tracks[:, 1], moments(5, 18, drops=[(8, 0.5)]))
    aligned = align(Take([as_files(tracks)[0], late], ["a", "b"]), Options(debleed=True))
    ends = [(span.start / RATE, span.stop / RATE) for span in aligned.recorded(1)]
    np.testing.assert_allclose(ends, [(5, 13), (13.5, 23.5)], atol=0.15)
    faults = screen(aligned, scan(aligned, ignore_progress)).faults[1]
    assert len(faults.gaps) == 3 and not faults.flaws


def test_a_time_is_told_as_it_is_in_a_channel_that_runs_early():
    tracks = record(voices())[0]
    tracks[:, 1] = np.roll(tracks[:, 1], RATE // 2)
    aligned = align(Take([ArrayRecording(tracks, RATE)]), Options(debleed=True))
    assert [aligned.seconds(3 * RATE, n) for n in (0, 1)] == pytest.approx([2.5, 3], abs=0.01)


def test_jumps_are_sought_through_a_long_fault_but_not_through_a_short_one():
    tracks = record(voices(3, 42))[0]
    tracks[4 * RATE : 6 * RATE, 1] = tracks[15 * RATE : 35 * RATE, 2] = 0
    aligned = align(Take([ArrayRecording(tracks, RATE)]), Options(debleed=True))
    (hole,) = screen(aligned, scan(aligned, ignore_progress)).mixture.holes
    assert (hole.start / RATE, hole.stop / RATE) == pytest.approx((4, 6), abs=0.1)


def test_what_a_post_filter_does_near_the_ends_of_a_block_is_never_heard():
    """It looks at about 0.3 s before a frame."""
    ones = ArrayRecording(np.ones((20 * RATE, 1)), RATE)
    estimate = SimpleNamespace(mixture=ones, separator=SimpleNamespace(starts=[0, 10 * RATE]))

    def make(_, span):
        return np.pad(np.ones((len(span) - 4800, 1)), ((2400, 2400), (0, 0)))

    np.testing.assert_allclose(enhance._in_blocks(estimate, ones, make).read(RATE, 19 * RATE), 1)


def test_tracks_that_are_out_of_step_are_cleaned_each_at_its_own_time(podcast):
    tracks, own = (np.column_stack([x[800:, 0], x[:-800, 1]]) for x in podcast[:2])
    # At the ends, each holds bleed of sound that the other has not recorded.
    assert min(gains(debleed(tracks).tracks, tracks, own, (1, 10))) > 25
