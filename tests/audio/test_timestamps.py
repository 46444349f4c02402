"""A sample lies where its timestamp puts it; timestamps that only wander move nothing."""

from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest
from media_files import (
    PICTURE,
    RATE,
    SAMPLES,
    assert_sounds_like,
    ffmpeg,
    needs_ffmpeg,
    read,
    sweeps,
    write,
)

from bsscli.audio.reading import open_audio

FRAME = 340  # 21.25 ms, so Matroska's thousandths round it
FRAMES = np.random.default_rng(0).integers(-9000, 9000, (800, FRAME), np.int16)
SOUND = FRAMES.reshape(-1, 1) / 2**15
NUMBERS = np.arange(len(FRAMES))
DICE = np.random.default_rng(1).uniform(-1, 1, len(FRAMES))


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("take.wav")


def stamped(leads, kept=NUMBERS):
    """Reads a file of the kept frames, each stamped so many seconds after its true time."""
    times = 1 + NUMBERS * FRAME / RATE + leads
    with av.open("a.mka", "w", options={"live": "1"}) as media:
        stream = media.add_stream("pcm_s16le", RATE, layout="mono")
        for order, number in enumerate(kept):
            packet = av.Packet(FRAMES[number].tobytes())
            packet.stream, packet.time_base = stream, Fraction(1, 1000)
            packet.pts, packet.dts = round(1000 * times[number]), order
            media.mux(packet)
    return read("a.mka")


@pytest.mark.parametrize(
    "leads",
    [
        0.014 * DICE,
        0.014 * (NUMBERS > 100),
        0.014 * np.sin(NUMBERS / 9),
        0.032 * (NUMBERS % 17 == 0),
        -(NUMBERS % 4) * FRAME / RATE,
        (NUMBERS > 100) * np.maximum(2 - (NUMBERS - 100) * FRAME / RATE, 0),
        NUMBERS * 5e-5,
        9e4 * (NUMBERS == 300),
        0.059 * (NUMBERS > 0),
        0.032 * (NUMBERS >= 799),
    ],
    ids=["jitter", "shift", "sway", "spikes", "bursts", "stall", "drift", "wild", "first", "last"],
)
def test_timestamps_that_only_wander_move_nothing(leads):
    samples, notices = stamped(leads)
    np.testing.assert_array_equal(samples, SOUND)
    assert notices == []


def test_much_drift_moves_nothing_but_is_said():
    samples, (notice,) = stamped(NUMBERS * 5e-4)
    np.testing.assert_array_equal(samples, SOUND)
    assert "drift by +0.40 s" in notice


@pytest.mark.parametrize("lost", [[40], [40, 41, 42], [40, 42, 44, 600], range(40, 790, 3)])
def test_lost_frames_become_silence_to_the_sample(lost):
    samples, (notice,) = stamped(0, np.delete(NUMBERS, lost))
    np.testing.assert_array_equal(samples, SOUND * ~np.isin(NUMBERS, lost).repeat(FRAME)[:, None])
    assert "missing at 0.85 s" in notice
    assert f"{len(lost) * FRAME / RATE:.2f} s of silence" in notice


def test_a_hole_is_found_among_timestamps_that_wander():
    samples, (notice,) = stamped(0.014 * DICE, np.delete(NUMBERS, [400, 401, 402]))
    assert len(samples) == pytest.approx(len(SOUND), abs=0.002 * RATE)
    assert "missing at 8.50 s;" in notice


@pytest.mark.parametrize("pause", [0.5, 90])
def test_a_pause_is_kept(pause):
    samples, (notice,) = stamped(pause * (NUMBERS >= 400))
    before, after = np.split(SOUND, 2)
    silence = np.zeros((round(pause * RATE), 1))
    np.testing.assert_array_equal(samples, np.vstack([before, silence, after]))
    assert f"missing at 8.50 s; {pause:.2f} s of silence" in notice


@pytest.mark.parametrize("jump", [3 * 86_400, -5])
def test_an_absurd_jump_loses_nothing_and_is_said(jump):
    samples, (notice,) = stamped(jump * (NUMBERS >= 400))
    np.testing.assert_array_equal(samples, SOUND)
    assert f"jump by {jump:+.2f} s at 8.50 s" in notice


def test_many_pauses_cannot_make_a_small_file_endless():
    samples, (kept, closed) = stamped(200.0 * (NUMBERS // 10))
    assert len(samples) == pytest.approx(len(SOUND) + 400 * RATE, abs=0.002 * RATE)
    assert "400.00 s of silence" in kept
    assert "jump" in closed


def test_a_frame_that_comes_twice_is_heard_once():
    samples, (notice,) = stamped(0, np.insert(NUMBERS, 400, 399))
    np.testing.assert_array_equal(samples, SOUND)
    assert "overlaps itself at 8.50 s; 0.02 s are left out" in notice


@needs_ffmpeg
@pytest.mark.parametrize("codec", ["pcm_s16le", "flac -frame_size 1024"])
def test_a_hole_in_one_stream_keeps_it_in_step_with_the_other(codec):
    split = "channelsplit[l][r];[r]asetnsamples=1024:p=0,aselect='not(eq(n,20))'[h]"
    name = ffmpeg(f"-i take.wav -filter_complex {split} -map [l] -map [h] -c:a {codec} a.mkv")
    samples, (_, notice) = read(name)
    expected = SAMPLES.copy()
    expected[20 * 1024 : 21 * 1024, 1] = 0
    np.testing.assert_array_equal(samples, expected)
    assert notice == "Audio stream 2 is damaged or missing at 1.28 s; 0.06 s of silence stand in."


@needs_ffmpeg
@pytest.mark.parametrize("name", ["a.m4a", "a.webm", "a.opus", "a.ts", "-c:a aac a.flv"])
def test_a_hole_is_kept_in_every_container(name):
    write("take.wav", sweeps(2, 6 * 48_000, 48_000), 48_000)
    whole, _ = read(ffmpeg(f"-i take.wav {name}"))
    without = "asetnsamples=46080:p=0,aselect='not(eq(n,2))'"  # whole frames of each codec
    samples, (notice,) = read(ffmpeg(f"-i take.wav -af {without} {name}"))
    assert len(samples) == len(whole)
    assert_sounds_like(samples[-48_000:], whole[-48_000:])
    assert "0.96 s of silence" in notice


@needs_ffmpeg
@pytest.mark.parametrize("name", ["a.ogg", "a.opus"])
def test_a_hole_is_kept_in_an_ogg_file_that_is_also_cut_short(name):
    write("take.wav", sweeps(2, 8 * RATE))
    ffmpeg(f"-i take.wav -af asetnsamples={RATE},aselect='not(eq(n,3))' {name}")
    _, (hole, cut) = read(name, Path(name).read_bytes()[:-100])
    assert "1.00 s of silence" in hole
    assert "cut short" in cut


@needs_ffmpeg
@pytest.mark.parametrize(
    "how",
    [
        "-b:a 160k -c:a libmp3lame a.avi",
        "-ar 48000 -c:a ac3 a.vob",
        "-ar 48000 -f ogg -c:a libvorbis -map 0 -map 0 a.ogv",
        "-output_ts_offset 95441 a.ts",
        f"{PICTURE} -c:v mpeg4 -bf 2 -ar 48000 -movflags frag_keyframe+empty_moov a.mp4",
    ],
    ids=["guessed", "late frames", "Vorbis", "wrap", "fragments"],
)
def test_ordinary_files_get_no_silence(how):
    name = ffmpeg(f"-i take.wav {how}")
    with av.open(name) as media:
        length = sum(frame.samples for frame in media.decode(audio=0))
    samples, notices = read(name)
    assert length - 1024 < len(samples) <= length
    assert all("audio streams are taken" in notice for notice in notices)


@needs_ffmpeg
def test_transport_streams_end_to_end_are_read_whole():
    once, _ = read(ffmpeg("-i take.wav a.ts"))
    samples, (notice,) = read("twice.ts", Path("a.ts").read_bytes() * 2)
    assert len(samples) == 2 * len(once)
    assert_sounds_like(samples[-2 * RATE :], once[-2 * RATE :], error=1e-3)
    assert "jump by -3.0" in notice


@needs_ffmpeg
@pytest.mark.parametrize("suffix", ["mkv", "mov"])
def test_sound_that_starts_after_the_picture_lines_up_with_it(suffix):
    codecs = "-c:v mpeg4 -c:a pcm_s16le -timecode 10:00:00:00"
    name = ffmpeg(f"{PICTURE} -itsoffset 0.5 -i take.wav {codecs} a.{suffix}")
    samples, notices = read(name)
    np.testing.assert_array_equal(samples, np.pad(SAMPLES, [(RATE // 2, 0), (0, 0)]))
    assert notices == ["Its sound starts 0.50 s after the picture; silence is put first."]
    with open_audio(name) as file:
        assert file.metadata.start_time == pytest.approx(36_000, abs=1e-6)


@needs_ffmpeg
def test_sound_that_starts_before_the_picture_is_kept_and_the_offset_given():
    name = ffmpeg(f"-itsoffset 0.4 {PICTURE} -i take.wav -c:v mpeg4 -c:a pcm_s16le a.mkv")
    samples, (notice,) = read(name)
    np.testing.assert_array_equal(samples, SAMPLES)
    assert "starts 0.40 s before the picture" in notice
