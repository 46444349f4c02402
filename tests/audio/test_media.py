"""Lossy files, video and files with several streams: every sample, in its place."""

import signal
import struct
import subprocess
import sys
from http.server import BaseHTTPRequestHandler, HTTPServer
from itertools import product
from pathlib import Path
from threading import Thread

import av
import numpy as np
import pytest
import soundfile
from broadcast_wave import chunk
from media_files import (
    LENGTH,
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

from bsscli.audio.encoding import Encoding
from bsscli.audio.raw import FileView
from bsscli.audio.reading import open_audio
from bsscli.errors import InputError


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("take.wav")


@pytest.mark.parametrize("suffix", ["mp3", "ogg", "opus"])
@pytest.mark.parametrize("rate", [16_000, 48_000])
@pytest.mark.parametrize("length", [3000, 11_520])
def test_lossy_files_have_the_rate_length_and_samples_that_libsndfile_finds(suffix, rate, length):
    write(f"a.{suffix}", sweeps(2, length, rate), rate)
    samples, notices = read(f"a.{suffix}")
    assert (len(samples), notices) == (length, [])
    assert_sounds_like(samples, soundfile.read(f"a.{suffix}")[0], error=1e-4)


@needs_ffmpeg
@pytest.mark.parametrize(
    ("how", "error"),
    [
        ("a.m4a", 0.1),
        ("a.mp3", 0.1),
        (f"{PICTURE} -c:v mpeg4 a.mp4", 0.1),
        (f"{PICTURE} -c:v mpeg4 -c:a pcm_s24be a.mov", 0),
        (f"{PICTURE} -c:v mpeg4 -c:a flac a.mkv", 0),
        (f"{PICTURE} -c:v mpeg4 -c:a pcm_s16le a.avi", 0),
        ("-c:a pcm_f64le -live 1 a.mka", 0),
        ("-c:a alac a.m4a", 0),
        ("-c:a alac a.caf", 0),
        ("-c:a flac a.oga", 0),
    ],
)
def test_media_files_give_their_sound_without_delay_or_padding(how, error, capfd):
    samples, notices = read(ffmpeg(f"-i take.wav {how}"))
    assert_sounds_like(samples, SAMPLES, error)
    assert notices == []
    assert capfd.readouterr().err == ""


@needs_ffmpeg
def test_streams_become_channels_on_one_clock_with_their_names():
    write("late.wav", sweeps(3, rate=8000)[: 2 * 8000, 2], 8000)
    names = "-metadata:s:0 title=Desk -metadata:s:1 title=Mic"
    ffmpeg(f"-i take.wav -itsoffset 0.5 -i late.wav -map 0 -map 1 {names} -c:a flac a.mkv")
    samples, notices = read("a.mkv")
    np.testing.assert_array_equal(samples[:, :2], SAMPLES)
    late = np.pad(sweeps(3)[: 2 * RATE, 2], (RATE // 2, RATE // 2 + 21))
    assert_sounds_like(samples[:, 2], late, error=0.01)
    assert notices == [
        "Its 2 audio streams are taken as 2 + 1 channels, in that order.",
        "Audio stream 2 was resampled from 8000 to 16000 Hz.",
        "Audio stream 2 starts 0.50 s after the first, so it begins with silence.",
    ]
    with open_audio("a.mkv") as file:
        assert file.metadata.track_names == ("Desk", "Desk", "Mic")


@needs_ffmpeg
def test_tags_that_are_not_utf_8_are_read_as_latin_1():
    ffmpeg("-i take.wav -map 0 -map 0 -metadata title=Caf# -metadata:s:0 title=Zo# -c:a flac a.mkv")
    data = Path("a.mkv").read_bytes()
    Path("a.mkv").write_bytes(data.replace(b"Caf#", b"Caf\xe9").replace(b"Zo#", b"Zo\xeb"))
    with open_audio("a.mkv") as file:
        assert (file.metadata.tags, file.metadata.track_names[0]) == ((("TITLE", "Café"),), "Zoë")


@needs_ffmpeg
def test_a_stream_that_cannot_be_decoded_is_named():
    ffmpeg("-i take.wav -map 0 -map 0 -c:a:0 flac -c:a:1 mp2 a.mkv")
    samples, notices = read("a.mkv", Path("a.mkv").read_bytes().replace(b"A_MPEG/L2", b"A_UNKNOWN"))
    np.testing.assert_array_equal(samples, SAMPLES)
    assert notices == ["Audio stream 2 cannot be decoded, and is left out."]


@needs_ffmpeg
def test_a_cameras_timecode_is_the_start_time():
    with open_audio(
        ffmpeg(f"-i take.wav {PICTURE} -c:v mpeg4 -timecode 10:00:00:05 a.mov")
    ) as file:
        assert file.metadata.start_time == pytest.approx(36_000.2)


@needs_ffmpeg
def test_a_video_without_sound_is_refused():
    with pytest.raises(InputError, match=r"a\.mp4: this video has no sound"):
        open_audio(ffmpeg(f"{PICTURE} -c:v mpeg4 a.mp4"))


@needs_ffmpeg
@pytest.mark.parametrize(
    "how",
    [
        "-movflags faststart a.m4a",
        "-c:a flac a.mkv",
        "-c:a pcm_s16le a.avi",
        "a.wma",
        "-c:a aac a.flv",
    ],
)
def test_a_media_file_cut_short_says_so(how):
    name = ffmpeg(f"-i take.wav {how}")
    (whole, notices), data = read(name), Path(name).read_bytes()
    assert notices == []
    samples, (notice,) = read(name, data[: len(data) * 6 // 10])
    assert 0.3 < len(samples) / LENGTH < 0.7
    np.testing.assert_array_equal(samples[:-1024], whole[: len(samples) - 1024])
    assert "cut short" in notice


@needs_ffmpeg
@pytest.mark.parametrize("container", ["avi", "asf", "flv"])
def test_a_piped_file_that_states_no_size_is_not_cut_short(container):
    command = f"ffmpeg -v error -i take.wav -c:a aac -f {container} -"
    samples, notices = read("piped", subprocess.check_output(command.split()))
    assert len(samples) >= LENGTH
    assert notices == []


@needs_ffmpeg
def test_damage_becomes_silence_and_the_rest_stays_in_place():
    data = bytearray(Path(ffmpeg("-i take.wav -c:a alac a.m4a")).read_bytes())
    with av.open("a.m4a") as media:
        packet = list(media.demux())[4]
        data[packet.pos : packet.pos + packet.size] = b"\x60" * packet.size
    samples, (notice,) = read("a.m4a", data)
    expected = SAMPLES.copy()
    expected[4 * 4096 : 5 * 4096] = 0
    np.testing.assert_array_equal(samples, expected)
    assert "damaged or missing at 1.02 s; 0.26 s of silence" in notice


@needs_ffmpeg
@pytest.mark.parametrize("layout", ["5.0", "5.1", "6.1", "7.1"])
def test_surround_channels_come_in_wav_order(layout):
    surround = sweeps(sum(map(int, layout.split("."))), RATE)
    if layout.endswith("1"):
        surround[:, 3] = 0.3 * np.sin(np.arange(RATE) * 2 * np.pi * 50 / RATE)  # the LFE's bass
    write("all.wav", surround)
    ffmpeg(f"-channel_layout {layout} -i all.wav a.ogg a.opus -mapping_family 255 discrete.opus")
    # FFmpeg's Opus encoder itself swaps the channels of 5.0 and 6.1.
    for name in ["a.ogg", "discrete.opus", *["a.opus"] * (layout in ("5.1", "7.1"))]:
        assert_sounds_like(read(name)[0], surround, error=0.3)


@needs_ffmpeg
def test_eight_channels_in_planes_are_read():
    """PyAV's own conversion crashes on these in older versions."""
    write("eight.wav", sweeps(8))
    np.testing.assert_array_equal(read(ffmpeg("-i eight.wav a.wv"))[0], sweeps(8))


@needs_ffmpeg
def test_streams_of_one_ogg_file_are_all_read():
    samples, _ = read(ffmpeg("-i take.wav -map 0 -map 0 a.ogg"))
    assert_sounds_like(samples, np.hstack([SAMPLES, SAMPLES]))


@pytest.mark.parametrize("suffix", ["ogg", "opus", "mp3"])
def test_a_hole_in_a_lossy_file_is_noticed(suffix):
    data = bytearray(write(f"a.{suffix}", sweeps(2, 8 * RATE)))
    middle = len(data) * 6 // 10
    data[middle : middle + 200] = bytes(200)
    assert "damaged" in read("holed", data)[1][0]


@pytest.mark.parametrize("suffix", ["mp3", "ogg", "opus", "flac", "wav", "rf64", "aiff"])
def test_concatenated_files_are_read_whole_and_without_a_seam(suffix):
    names = [f"{number}.{suffix}" for number in range(3)]
    parts = [write(name, SAMPLES[5000 * number :]) for number, name in enumerate(names)]
    samples, notices = read("all", b"".join(parts))
    np.testing.assert_array_equal(samples, np.vstack([read(name)[0] for name in names]))
    assert notices == []


@pytest.mark.parametrize("suffix", ["mp3", "ogg"])
def test_a_piece_that_is_cut_short_is_noticed(suffix):
    whole = write(f"a.{suffix}")
    samples, (notice,) = read("both", whole[: len(whole) * 3 // 4] + whole)
    np.testing.assert_array_equal(samples[-LENGTH:], read(f"a.{suffix}")[0])
    assert "cut short" in notice


@needs_ffmpeg
@pytest.mark.parametrize(
    ("how", "mono_rate"),
    [
        *product(["ogg", "flac", "mp3", "aac"], [RATE, 2 * RATE]),
        ("-write_xing 0 -id3v2_version 0 mp3", RATE),
    ],
)
def test_sound_that_starts_as_mono_and_turns_stereo_is_all_read(how, mono_rate):
    options, _, suffix = how.rpartition(" ")
    mono = ffmpeg(f"-i take.wav -ac 1 -ar {mono_rate} {options} mono.{suffix}")
    stereo = ffmpeg(f"-i take.wav {options} stereo.{suffix}")
    first, second = read(mono)[0], read(stereo)[0]
    samples, notices = read("both", Path(mono).read_bytes() + Path(stereo).read_bytes())
    factor = mono_rate // RATE
    assert_sounds_like(samples[: len(first)], np.pad(first, [(0, 0), (0, 1)]), error=1e-3)
    assert_sounds_like(samples[len(first) :: factor], second, error=0.02)
    assert "has fewer channels for 3." in notices.pop()
    assert notices == ["The audio was resampled from 16000 to 32000 Hz."] * (factor - 1)


@needs_ffmpeg
def test_a_moment_with_other_channels_is_damage_and_widens_nothing():
    whole = Path(ffmpeg("-i take.wav a.aac")).read_bytes()
    stray = Path(ffmpeg("-i take.wav -ac 6 -t 0.01 b.aac")).read_bytes()
    samples, (notice,) = read("all", whole + stray + whole)
    assert samples.shape == (2 * len(read("a.aac")[0]) + len(read("b.aac")[0]), 2)
    assert "damaged or missing at 3.07 s" in notice


def test_opus_that_states_no_rate_is_read_at_48_khz():
    original = sweeps(2, 48_000, 48_000)
    data = bytearray(write("a.opus", original, 48_000))
    data[22:26] = data[40:44] = bytes(4)  # the first page's checksum, and the rate
    checksum = 0
    for byte in data[:47]:
        checksum ^= byte << 24
        for _ in range(8):
            checksum = checksum << 1 ^ 0x104C11DB7 * (checksum >> 31)
    data[22:26] = checksum.to_bytes(4, "little")
    samples, notices = read("a.opus", data)
    assert soundfile.info("a.opus").samplerate == 8000
    assert_sounds_like(samples, original)
    assert notices == []


def test_flac_of_32_bits_is_read_exactly():
    steps = np.random.default_rng(0).integers(-(2**31), 2**31, (LENGTH, 2), np.int32)
    with av.open("a.flac", "w") as media:
        media.metadata["title"] = "Take"
        options = {"bits_per_raw_sample": "32", "strict": "experimental"}
        stream = media.add_stream("flac", RATE, options, layout="stereo", format="s32")
        frame = av.AudioFrame.from_ndarray(steps.reshape(1, -1), "s32", "stereo")
        frame.sample_rate, frame.pts = RATE, 0
        media.mux(stream.encode(frame) + stream.encode(None))
    with open_audio("a.flac") as file:
        np.testing.assert_array_equal(file.read(0, file.length), steps / 2**31)
        assert (file.encoding, file.notices) == (Encoding("wav", "32"), [])
        assert ("title", "Take") in file.metadata.tags
    assert "cut short" in read("cut", Path("a.flac").read_bytes()[:200_000])[1][-1]


TITLE = b"TIT2\0\0\0\5\0\0\0Take"
ID3_TAG = b"ID3\3\0\0\0\0\0\x0f" + TITLE
COVER = np.random.default_rng(0).bytes(40_000)
APE_FOOTER = b"APETAGEX" + struct.pack("<4I8x", 2000, len(COVER) + 32, 1, 2**31)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (ID3_TAG + bytes(3000), b""),
        (b"ID3\4\0\x10\0\0\0\x0f" + TITLE + b"3DI\4\0\x10\0\0\0\x0f", b""),
        (ID3_TAG + ID3_TAG, b"TAG" + bytes(125)),
        (b"", ID3_TAG),
        (b"", APE_FOOTER + COVER + APE_FOOTER + b"TAG" + bytes(125)),
    ],
    ids=["zeros", "footer", "twice and version 1", "appended", "APE"],
)
@pytest.mark.parametrize("copies", [1, 2])
def test_tags_around_an_mp3_change_nothing(before, after, copies, capfd):
    samples, notices = read("tagged", (before + write("a.mp3") + after) * copies)
    np.testing.assert_array_equal(samples, np.tile(read("a.mp3")[0], (copies, 1)))
    assert (notices, capfd.readouterr().err) == ([], "")


def test_an_mp3_inside_a_wav_is_read_with_the_wavs_start_time():
    layout = chunk(b"fmt ", struct.pack("<HHIIHH", 0x55, 2, RATE, 0, 1, 0))
    bext = chunk(b"bext", struct.pack("<338xQ256x", 5 * RATE))
    wav = chunk(b"RIFF", b"WAVE" + layout + chunk(b"data", write("a.mp3")) + bext)
    np.testing.assert_array_equal(read("a.wav", wav)[0], read("a.mp3")[0])
    with open_audio("a.wav") as file:
        assert file.metadata.start_time == 5


def test_flac_after_an_id3_tag_is_read():
    samples, notices = read("tagged", ID3_TAG + write("a.flac"))
    np.testing.assert_array_equal(samples, SAMPLES)
    assert notices == []


@pytest.mark.parametrize("level", [1, 3, 30, 3000])
def test_bare_samples_are_not_taken_for_mp3(level):
    noise = np.random.default_rng(level).normal(0, level, 4 * RATE).round()
    with pytest.raises(InputError, match="no header"):
        read("take.raw", b"\xff\xff" + noise.astype("<i2").tobytes())


@pytest.fixture
def server():
    """Our own, on this machine. It only notes who asks."""
    requests = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append(self.path)
            self.send_error(404)

    with HTTPServer(("127.0.0.1", 0), Handler) as listener:
        Thread(target=listener.serve_forever, args=[0.01]).start()
        yield f"http://127.0.0.1:{listener.server_port}", requests
        listener.shutdown()


@pytest.mark.parametrize("name", ["list.m3u8", "list.mp3"])
@pytest.mark.parametrize(
    "playlist",
    [
        "#EXTM3U\n#EXT-X-TARGETDURATION:3\n#EXTINF:3,\n{target}\n#EXT-X-ENDLIST\n",
        "ffconcat version 1.0\nfile {target}\n",
    ],
    ids=["hls", "concat"],
)
def test_a_playlist_opens_neither_a_file_nor_an_address(server, playlist, name):
    address, requests = server
    write("a.mp3")
    for target in ("a.mp3", f"{address}/a.mp3"):
        with pytest.raises(InputError, match="playlist"):
            read(name, playlist.format(target=target).encode())
    with pytest.raises(InputError, match="no such file"):
        open_audio(f"{address}/a.mp3")
    assert requests == []


@needs_ffmpeg
def test_a_movie_that_refers_to_another_file_is_not_followed():
    data = Path(ffmpeg("-i take.wav -c:a pcm_s16le sound.mov")).read_bytes()
    target = b"folder/sound.mov\0\0"
    alias = bytes(130) + struct.pack(">HH16xHH", 1, 1, 2, len(target)) + target + b"\xff\xff\0\0"
    entry = data.rindex(b"url ") - 4
    movie = bytearray(data[:entry] + struct.pack(">I4s4x", 12 + len(alias), b"alis") + alias)
    for box in (b"moov", b"trak", b"mdia", b"minf", b"dinf", b"dref"):
        size = movie.index(box, data.index(b"moov")) - 4
        struct.pack_into(">I", movie, size, struct.unpack_from(">I", movie, size)[0] + len(alias))
    movie[40 : data.index(b"moov") - 4] = bytes(data.index(b"moov") - 44)  # its own sound is gone
    Path("reference.mov").write_bytes(movie + data[entry + 12 :])
    with av.open("./reference.mov", options={"enable_drefs": "1"}) as following:
        assert next(following.decode(audio=0)).to_ndarray().any()
    with pytest.raises(InputError, match="no audio that can be decoded"):
        open_audio("reference.mov")


def test_ctrl_c_while_ffmpeg_reads_is_not_swallowed(monkeypatch):
    write("a.mp3")
    readinto = FileView.readinto

    def interrupted(view, buffer):
        if len(buffer) > 10_000:  # only FFmpeg asks for this much
            signal.raise_signal(signal.SIGINT)
        return readinto(view, buffer)

    monkeypatch.setattr(FileView, "readinto", interrupted)
    with pytest.raises(KeyboardInterrupt):
        open_audio("a.mp3")


def test_wav_and_flac_are_read_without_loading_ffmpeg():
    write("take.flac")
    code = (
        "import sys; from bsscli.audio.reading import open_audio; "
        "open_audio('take.wav'); open_audio('take.flac'); print({'av', 'soxr'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
