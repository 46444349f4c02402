"""`bsscli.Stream`, on planted paths and on the samples."""

import gc
import subprocess
import sys
import threading
import time
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import soundfile
from calls import FAR, OWN, echo_of
from hypothesis import given, settings
from hypothesis import strategies as st
from podcast import NAMES, SAMPLE, read
from scipy.signal import butter, sosfiltfilt
from separating import sdr
from soxr import resample
from tables import RATE, record, voices

import bsscli
from bsscli.live.path_tracking import PathTracker

TRACKS, ALONE = record(voices(seconds=12))
MODES = ("debleed", "separate")


def through(samples, rate=RATE, stream=None, **options):
    """With the delay taken off."""
    stream = stream or bsscli.Stream(samples.shape[1], rate, **options)
    return stream.process(np.pad(samples, ((0, stream.latency), (0, 0))))[stream.latency :]


def gain(cleaned, start, stop=None, tracks=TRACKS, alone=ALONE, rate=RATE):
    """Over all tracks, in dB, between two times."""
    span = slice(round(start * rate), stop and round(stop * rate))
    return 20 * np.log10(np.divide(*(np.linalg.norm((x - alone)[span]) for x in (tracks, cleaned))))


def the_sample():
    return [np.column_stack([read(top / n) for n in NAMES]) for top in (SAMPLE, SAMPLE / "refs")]


@cache
def plain_run(mode):
    return bsscli.Stream(2, RATE, mode).process(TRACKS[: 3 * RATE])


@pytest.mark.parametrize(
    ("mode", "channels", "sources"),
    [("debleed", 3, None), ("separate", 2, None), ("separate", 3, 2)],
)
def test_no_kernel_is_compiled_or_loaded_after_the_start(mode, channels, sources, tmp_path):
    noise = 1e-3 * TRACKS.std() * np.random.default_rng(0).standard_normal(len(TRACKS))
    third = np.roll(TRACKS[:, 0], 30) - np.roll(TRACKS[:, 1], 50) / 2 + noise
    np.save(tmp_path / "heard.npy", np.column_stack([TRACKS, third])[:, :channels])
    program = f"""
import numpy as np, bsscli
from bsscli.kernels.jit import loaded
stream = bsscli.Stream({channels}, {RATE}, {mode!r}, {sources})
before = len(loaded)
stream.process(np.load({str(tmp_path / "heard.npy")!r}))
assert before and stream.has_learnt and not loaded[before:], loaded[before:]
"""
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.mark.parametrize("mode", MODES)
def test_the_future_does_not_change_the_past(mode):
    changed, now = TRACKS[: 3 * RATE].copy(), round(2.4 * RATE) + 7
    changed[now:] = changed[now:, ::-1] * 3
    stream = bsscli.Stream(2, RATE, mode)
    result = stream.process(changed)
    assert stream.has_learnt
    assert np.array_equal(result[:now], plain_run(mode)[:now])
    assert not np.array_equal(result[now:], plain_run(mode)[now:])


@pytest.mark.parametrize("mode", MODES)
@settings(max_examples=3)
@given(cuts=st.lists(st.integers(0, 3 * RATE), min_size=1, max_size=40))
def test_any_block_sizes_give_the_same_samples(mode, cuts):
    stream = bsscli.Stream(2, RATE, mode)
    blocks = np.split(TRACKS[: 3 * RATE], sorted([*cuts, 1, 2, 2]))
    assert np.array_equal(np.vstack([stream.process(each) for each in blocks]), plain_run(mode))


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(("rate", "latency"), [(8000, 0.005), (44100, None), (48000, 0.5)])
def test_the_latency_is_what_an_impulse_measures(mode, rate, latency):
    stream, impulse = bsscli.Stream(2, rate, mode, latency=latency), np.zeros((rate, 2))
    impulse[11, 0] = 1
    assert stream.latency == round((latency or 0.02) * rate)
    assert np.flatnonzero(abs(stream.process(impulse)[:, 0]) > 1e-12).tolist() == [
        11 + stream.latency
    ]


def test_tracks_that_share_nothing_pass_untouched():
    stream = bsscli.Stream(2, RATE)
    assert np.array_equal(through(ALONE, stream=stream), ALONE)
    assert not stream.has_learnt


def test_it_gains_soon_after_each_talkers_first_words_and_goes_on_gaining():
    cleaned = through(TRACKS)
    assert min(gain(cleaned, 1, 2), gain(cleaned, 3, 4)) > 15
    assert gain(cleaned, 6) > 28


def test_the_post_filter_adds_to_the_linear_filters_while_they_learn():
    tracks, alone = the_sample()
    linear, whole = (
        gain(through(tracks, 16000, strength=strength), 2, None, tracks, alone, 16000)
        for strength in (0, 1)
    )
    assert 10 < linear < whole - 2


def test_a_high_rate_is_cleaned_through_paths_at_a_lower_one():
    tracks, alone = (resample(each[: 6 * RATE], RATE, 48000) for each in (TRACKS, ALONE))
    assert gain(through(tracks, 48000, strength=0), 4.3, None, tracks, alone, 48000) > 15


def test_it_follows_a_moved_microphone():
    moved = record(voices(seconds=12), seed=5)
    tracks, alone = np.vstack([TRACKS, moved[0]]), np.vstack([ALONE, moved[1]])
    assert gain(through(tracks), 17, 21, tracks, alone) > 15


@pytest.mark.parametrize("mishap", ["silence", "mute", "static", "nan"])
def test_a_mishap_does_not_make_it_forget(mishap):
    tracks, span = TRACKS.copy(), slice(round(6.3 * RATE), round(7.3 * RATE))
    noise = 3 * TRACKS.std() * np.random.default_rng(0).standard_normal(RATE)
    tracks[span, 1] = {"silence": 0, "mute": 0, "static": noise, "nan": np.nan}[mishap]
    tracks[span, 0] *= mishap != "silence"
    cleaned = through(tracks)
    assert np.isfinite(cleaned).all()
    assert gain(cleaned, 8.1, 11) > 22
    assert mishap == "static" or not cleaned[span, 1][200:-200].any()


def test_new_filters_come_without_clicks():
    """On low sound, any step of a filter would show as high sound."""
    low = sosfiltfilt(butter(12, 0.3, output="sos"), TRACKS[: 5 * RATE], axis=0)
    high = sosfiltfilt(butter(12, 0.7, "high", output="sos"), through(low), axis=0)
    assert abs(high[RATE // 10 : -RATE // 10]).max() < 1e-3 * abs(low).max()


@pytest.mark.parametrize("ppm", [0, 100])
def test_a_loudspeakers_echo_goes_and_its_playback_stays(ppm):
    echo = np.resize(resample(echo_of(FAR), RATE, RATE * (1 + ppm / 1e6)), len(FAR))
    plain = np.column_stack([OWN + echo, FAR]), np.column_stack([OWN, FAR])
    tracks, alone = np.diff(plain, axis=1)  # no loudspeaker plays the babble's direct current
    cleaned = through(tracks, strength=0)
    assert gain(cleaned, 6, None, tracks, alone) > 15
    assert np.array_equal(cleaned[:, 1], tracks[:, 1])


def test_a_late_track_asks_for_the_latency_that_mends_it():
    tracks, alone = (np.column_stack([x[304:, 0], x[:-304, 1]]) for x in the_sample())  # 19 ms
    through(tracks, stream=(short := bsscli.Stream(2, 16000)))
    long = bsscli.Stream(2, 16000, latency=short.better_latency)
    assert gain(through(tracks, stream=long), 5.5, None, tracks, alone, 16000) > 15
    assert short.better_latency > 0.02
    assert long.better_latency is None


def test_stems_keep_their_places_and_add_up_to_the_first_channel():
    top = SAMPLE.parent / "two_talkers"
    mixture, rate = soundfile.read(top / "mix.wav")
    references = np.column_stack([read(top / f"refs/source_{n}.wav") for n in (1, 2)])
    stems = through(mixture, rate, mode="separate")
    assert np.allclose(stems.sum(axis=1), mixture[:, 0], atol=1e-5)
    assert np.mean(sdr(stems[4 * rate :], references[4 * rate :])) > 10
    likeness = [
        stems[at : at + rate].T @ references[at : at + rate]
        for at in range(2 * rate, 8 * rate, rate)
    ]
    assert len({np.linalg.det(each) > 0 for each in likeness}) == 1


@pytest.mark.parametrize("scale", [1e-5, 2**15])
def test_the_scale_does_not_matter(scale):
    assert gain(through(scale * TRACKS) / scale, 6) > 28


def test_in_real_time_it_never_waits_for_the_learner(monkeypatch):
    stream, release, learn = (
        bsscli.Stream(2, RATE, realtime=True),
        threading.Event(),
        PathTracker.learn,
    )
    monkeypatch.setattr(PathTracker, "learn", lambda *a: release.wait(60) and learn(*a))
    with stream:
        assert np.array_equal(through(TRACKS, stream=stream), TRACKS)
        release.set()
        for block in np.split(np.tile(TRACKS, (20, 1)), 2400):
            stream.process(block)
            if stream.has_learnt:
                break
            time.sleep(0.01)
    assert stream.has_learnt


def test_a_dropped_stream_ends_its_thread():
    gc.collect()
    before = threading.active_count()
    bsscli.Stream(2, RATE).process(TRACKS[:RATE])
    gc.collect()
    assert threading.active_count() <= before


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"channels": 1}, "2 to 16 channels"),
        ({"sample_rate": 4000}, "resample at 48000"),
        ({"mode": "both"}, "mode="),
        ({"latency": 20}, "latency="),
        ({"sources": 2}, "mode='separate'"),
        ({"mode": "separate", "sources": 3}, "no more sources"),
    ],
)
def test_what_cannot_be_served_is_refused(options, words):
    with pytest.raises(bsscli.OptionError, match=words):
        bsscli.Stream(**{"channels": 2, "sample_rate": RATE} | options)


@pytest.mark.parametrize("block", [np.zeros(4), np.zeros((4, 3)), np.zeros((4, 2), complex)])
def test_a_block_of_another_shape_is_refused(block):
    with pytest.raises(bsscli.InputError, match=r"\(samples, 2\)"):
        bsscli.Stream(2, RATE).process(block)


def remembered(path, mode="debleed"):
    stream = bsscli.Stream(2, RATE, mode)
    stream.load(path)
    return stream


def test_what_it_remembers_cleans_at_once(tmp_path):
    through(TRACKS, stream=(stream := bsscli.Stream(2, RATE)))
    stream.save(tmp_path / "studio")
    assert gain(through(TRACKS, stream=remembered(tmp_path / "studio")), 0.05, 4) > 25
    with np.load(tmp_path / "studio", allow_pickle=False) as stored:
        assert all(stored[name].size for name in stored)


def test_remembered_stems_come_at_once_and_in_the_same_order(tmp_path):
    stream = bsscli.Stream(2, RATE, "separate")
    stream.process(TRACKS[: 6 * RATE])
    stream.save(tmp_path / "array")
    rest = TRACKS[6 * RATE : 8 * RATE]
    went_on, anew = (
        each.process(rest)[RATE:] for each in (stream, remembered(tmp_path / "array", "separate"))
    )
    assert np.linalg.norm(went_on - anew) < 0.1 * np.linalg.norm(went_on)


def test_a_file_of_format_1_still_cleans():
    stream = remembered(Path(__file__).with_name("format_1.npz"))  # never make it anew
    assert gain(through(TRACKS, stream=stream), 0.05, 2) > 20


def test_a_wrong_or_damaged_file_is_refused(tmp_path):
    bsscli.Stream(3, RATE).save(path := tmp_path / "studio")
    with pytest.raises(bsscli.InputError, match="channels 3, not 2"):
        remembered(path)
    whole = Path(__file__).with_name("format_1.npz").read_bytes()
    for damaged in (b"", b"text", whole[:5000], whole[:5000] + b"\xff" * 99 + whole[5099:]):
        path.write_bytes(damaged)
        with pytest.raises(bsscli.InputError, match="damaged"):
            remembered(path)
    np.savez(tmp_path / "later.npz", about='{"kind": "bsscli live", "format": 2}')
    with pytest.raises(bsscli.InputError, match="Upgrade"):
        remembered(tmp_path / "later.npz")
