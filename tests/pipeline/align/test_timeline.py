import json
from dataclasses import asdict
from types import SimpleNamespace

import numpy as np
import pytest
from recorders import RATE, as_files, conversation, moments, record
from scenes import babble, room_response
from scipy.signal import butter, fftconvolve, sosfilt

from bsscli.audio.metadata import Metadata
from bsscli.pipeline.align.take import Take
from bsscli.recording import ArrayRecording

TRAVEL = 0.005  # seconds: a start cannot be known more closely than sound's travel time


def timeline_of(files, start_times=None):
    if start_times:
        files = [
            SimpleNamespace(
                **{
                    name: getattr(file, name)
                    for name in ("sample_rate", "channels", "length", "read")
                },
                metadata=Metadata(start_time=start),
            )
            for file, start in zip(files, start_times, strict=True)
        ]
    return Take(files, list("abcd")[: len(files)]).timeline


def beside_the_first(times, rate=RATE, tracks=None):
    tracks = conversation() if tracks is None else tracks
    return [as_files(tracks)[0], record(tracks[:, 1], times, rate)]


def timing_errors(timeline, times, file=1):
    """In seconds, for each of the file's samples, apart from a constant within the travel time."""
    errors = timeline.clocks[file].common_at(np.arange(len(times))) / RATE - times
    assert abs(np.median(errors)) < TRAVEL
    return abs(errors - np.median(errors))


def assert_untouched(tracks):
    timeline = timeline_of(as_files(tracks))
    assert not timeline.notices
    assert timeline.whole == range(len(tracks))
    together = timeline.together(timeline.whole)
    np.testing.assert_array_equal(together.read(0, len(tracks)), tracks)
    back = timeline.on_own_clock(together, 1, timeline.whole)
    np.testing.assert_array_equal(back.read(0, len(tracks)), tracks)
    return timeline


@pytest.mark.parametrize(
    ("start", "seconds", "ppm", "rate"),
    [(-4, 28, 200, RATE), (5.3, 18, -200, 11025), (0, 24, 4, RATE), (11, 5, 90, RATE)],
)
def test_start_and_drift_are_found_and_reported(start, seconds, ppm, rate):
    times = moments(start, seconds, ppm, rate=rate)
    timeline = timeline_of(beside_the_first(times, rate))
    assert timing_errors(timeline, times).max() < 10e-6
    found = json.loads(json.dumps(asdict(timeline.placements[1])))
    assert found["offset"] == pytest.approx(start, abs=TRAVEL)
    assert found["ppm"] == pytest.approx(ppm, abs=1.5)
    assert (
        f"{abs(found['ppm']):.1f} ppm {'faster' if ppm > 0 else 'slower'}" in timeline.notices[-1]
    )
    assert ("11025 Hz" in timeline.notices[0]) == (rate != RATE)


def test_a_start_minutes_away_is_found_in_spite_of_a_wrong_start_time():
    tracks = conversation()
    earlier = conversation(seed=1)[:, 1]
    long = np.concatenate([np.resize(earlier, 150 * RATE), tracks[:, 1]])
    files = [as_files(tracks)[0], ArrayRecording(long[:, None], RATE)]
    timeline = timeline_of(files, [3600, 3570])
    assert timeline.placements[1].offset == pytest.approx(-150, abs=TRAVEL)
    # With no drift, the samples are only moved.
    moved = timeline.together(timeline.whole).read(0, len(long))
    np.testing.assert_array_equal(moved[:, 1], long)


def test_a_wandering_rate_is_followed():
    times = moments(0, 120, 40, wander=10)  # 150 µs away from a straight line
    timeline = timeline_of(beside_the_first(times, tracks=np.tile(conversation(), (5, 1))))
    assert timing_errors(timeline, times).max() < 15e-6


@pytest.mark.parametrize("drops", [[(13.3, 0.001)], [(10.4, 2.5)], [(7.5, 0.02), (16.4, 0.3)]])
def test_dropped_samples_are_found(drops):
    times = moments(-1, 22, 50, drops=drops)
    timeline = timeline_of(beside_the_first(times))
    assert np.sum(timing_errors(timeline, times) > 20e-6) < 0.25 * RATE * len(drops)
    np.testing.assert_allclose(timeline.placements[1].jumps, drops, rtol=0.02)
    assert "b dropped samples" in timeline.notices[-1]


def test_the_first_recorder_may_be_the_one_that_drops_samples():
    tracks = conversation()
    first = record(tracks[:, 0], moments(0, 23, drops=[(10.5, 0.4)]))
    timeline = timeline_of([first, record(tracks[:, 1], moments(2, 20, 30))])
    np.testing.assert_allclose(timeline.placements[0].jumps, [(10.5, 0.4)], rtol=0.02)
    assert not timeline.placements[1].jumps
    assert timeline.clocks[1].common_at(18 * RATE) / RATE == pytest.approx(19.6, abs=TRAVEL)


def test_sound_comes_back_on_a_files_own_clock():
    tracks = sosfilt(butter(12, 0.6, output="sos"), conversation(), axis=0)
    files = beside_the_first(moments(-2, 20, -120, rate=11025), 11025, tracks)
    timeline = timeline_of(files)
    back = timeline.on_own_clock(timeline.together(timeline.whole), 1, timeline.whole)
    assert (back.sample_rate, back.length) == (11025, files[1].length)
    error = back.read(0, back.length)[:, 1] - files[1].samples[:, 0]
    assert error[:-200].std() < 1e-4 * files[1].samples.std()  # it ends in mid-sound


def test_a_file_is_placed_through_another_if_it_never_overlaps_the_first():
    tracks = conversation(talkers=3)
    times = [moments(0, 9), moments(14, 10, 80), moments(2, 21, -50)]
    timeline = timeline_of([record(*pair) for pair in zip(tracks.T, times, strict=True)])
    assert [p.ppm for p in timeline.placements] == pytest.approx([0, 80, -50], abs=2)
    assert timeline.placements[1].offset == pytest.approx(14, abs=2 * TRAVEL)


def test_the_files_of_one_recorder_keep_one_clock():
    tracks, times = conversation(talkers=3), moments(3, 20, 70)
    timeline = timeline_of([as_files(tracks)[0], *(record(tracks[:, n], times) for n in (1, 2))])
    positions = np.arange(0, len(times), 1000)
    np.testing.assert_allclose(*(clock.common_at(positions) for clock in timeline.clocks[1:]))


def test_a_polyphonic_file_is_placed_even_if_its_channels_cancel():
    tracks, times = conversation(), moments(3, 20, 70)
    timeline = timeline_of([as_files(tracks)[0], record(tracks[:, 1:] * [1, -1], times)])
    assert timing_errors(timeline, times).max() < 10e-6
    assert timeline.together(timeline.whole).channels == 3


def test_a_file_that_shares_no_sound_is_told_apart_and_placed_by_its_start_time():
    stranger = ArrayRecording(conversation(seed=1)[: 9 * RATE, :1], RATE)
    silence = ArrayRecording(np.zeros((5, 1)), RATE)
    timeline = timeline_of([*as_files(conversation()), stranger, silence], [86399, None, 1, 40000])
    found = [(p.shares_sound, p.group, p.offset) for p in timeline.placements]
    assert found == [(True, 0, 0), (True, 0, 0), (False, 1, 2), (False, 2, 0)]


def looped(beside=0.0):
    return np.tile(conversation(turn=1)[: 2 * RATE], (12, 1)) + beside * conversation(seed=1)


@pytest.mark.parametrize(("beside", "stated"), [(0, 9.1), (0.7, None), (0.7, 1.3)])
def test_the_right_repeat_of_a_loop_is_told_by_other_sound_or_else_the_start_time(beside, stated):
    files = beside_the_first(moments(9.3, 14, 60), tracks=looped(beside))
    files[0] = ArrayRecording(files[0].samples[: 18 * RATE], RATE)
    assert timeline_of(files, [0, stated]).placements[1].offset == pytest.approx(9.3, abs=TRAVEL)


@pytest.mark.parametrize("turn", [3, 12])
def test_turns_are_no_change_of_clock(turn):
    assert assert_untouched(conversation(turn=turn)).placements[1].shares_sound


def test_a_loop_on_one_clock_is_untouched():
    assert_untouched(looped())


def test_swaying_is_no_drift():
    time = np.arange(24 * RATE) / RATE
    tracks = conversation().copy()
    sway = 1e-4 * np.sin(2 * np.pi * time / 17) * np.where(time // 3 % 2, 1, -1)
    tracks[:, 1] = record(tracks[:, 1], time + sway).samples[:, 0]
    assert_untouched(tracks)


def test_a_talker_who_walks_steadily_is_no_drift():
    rng = np.random.default_rng(0)
    voice, stops = babble(rng, 16 * RATE, RATE), 16
    tracks = np.column_stack([voice, 0 * voice])
    echo = rng.standard_normal(800) * np.exp(-np.arange(800) / 300)
    for stop, piece in enumerate(np.split(np.arange(len(voice)), stops)):
        echo = 0.9 * echo + 0.44 * rng.standard_normal(800) * np.exp(-np.arange(800) / 300)
        response = np.concatenate([room_response(rng, RATE, stop * 1e-4, 0), np.zeros(800)])
        response[:800] += 0.1 * np.pad(echo, (60, 0))[:800]
        tracks[piece, 1] = fftconvolve(voice, response)[piece]
    assert_untouched(tracks)


def test_a_call_heard_through_loudspeakers_at_both_ends_is_untouched():
    voices = conversation() * (np.arange(24 * RATE)[:, None] // (3 * RATE) % 2 == [0, 1])
    assert_untouched(voices + 0.1 * np.roll(voices[:, ::-1], round(0.3 * RATE), axis=0))


def test_instruments_that_only_play_in_the_same_key_are_untouched():
    rng, time = np.random.default_rng(0), np.arange(RATE // 2) / RATE
    pitches = [220, 110] * 2 ** (rng.choice([0, 2, 3, 5, 7, 8, 10], (40, 1, 2)) / 12)
    notes = sum(np.sin(2 * np.pi * n * pitches * time[:, None]) / n for n in range(1, 6))
    assert_untouched((notes * np.exp(-6 * time[:, None])).reshape(-1, 2))


@pytest.mark.parametrize("gain", [1e-12, 1e12])
def test_neither_level_nor_polarity_nor_a_bad_sample_matters(gain):
    times = moments(3, 12, 70)
    first, second = beside_the_first(times)
    samples = -gain * second.samples
    samples[5000], samples[9000] = np.nan, np.inf
    assert timing_errors(timeline_of([first, ArrayRecording(samples, RATE)]), times).max() < 10e-6


@pytest.mark.parametrize(("ppm", "drops"), [(0, []), (20, []), (0, [(150.2, 0.01)])])
def test_a_sparse_look_at_long_files_of_one_length_misses_neither_drift_nor_drop(ppm, drops):
    tracks, times = conversation(252), moments(0, 250, ppm, drops=drops)
    timeline = timeline_of([*as_files(tracks[: len(times), :1]), record(tracks[:, 1], times)])
    assert np.mean(timing_errors(timeline, times) > 20e-6) < 0.002
    assert bool(timeline.notices) == bool(ppm or drops)
