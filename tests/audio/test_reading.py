"""Every container gives the samples that it holds, from anywhere in it, or a plain refusal."""

import errno
import io
import os
import shutil
import subprocess
import threading
from pathlib import Path

import numpy as np
import pytest
import soundfile

from bsscli.audio.reading import AudioFile, find_audio_files, open_audio
from bsscli.errors import InputError

RATE = 16000
SAMPLES = np.random.default_rng(0).integers(-30, 30, (5 * RATE, 2)) / 128  # exact in 8 bits
needs_ffmpeg = pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg")
needs_sox = pytest.mark.skipif(not shutil.which("sox"), reason="needs sox")


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, subtype=None, samples=SAMPLES, **how):
    soundfile.write(name, samples, RATE, subtype, **how)
    return Path(name)


def read(path):
    with open_audio(path) as file:
        return file.read(0, file.length), file.notices


def shell(command):
    subprocess.run(command, shell=True, check=True, capture_output=True)


@pytest.mark.parametrize(
    ("container", "subtype", "endian"),
    [
        *(("WAV", kind, "FILE") for kind in ("PCM_U8", "PCM_16", "PCM_24", "PCM_32", "DOUBLE")),
        *((kind, "FLOAT", "FILE") for kind in ("WAV", "WAVEX", "RF64", "W64", "AIFF", "CAF")),
        *((kind, "PCM_24", "FILE") for kind in ("WAVEX", "RF64", "W64", "AIFF", "AU", "FLAC")),
        ("WAV", "PCM_24", "BIG"),
        ("NIST", "PCM_16", "FILE"),
        ("CAF", "ALAC_16", "FILE"),
        ("CAF", "ALAC_24", "FILE"),
    ],
)
def test_lossless_containers_give_the_samples_whatever_their_name(container, subtype, endian):
    samples, notices = read(write("take.raw", subtype, format=container, endian=endian))
    np.testing.assert_array_equal(samples, SAMPLES)
    assert notices == []


@pytest.mark.parametrize(
    ("name", "subtype"),
    [
        ("a.mp3", None),
        ("a.ogg", "VORBIS"),
        ("a.ogg", "OPUS"),
        ("a.flac", None),
        *(("a.wav", kind) for kind in ("ALAW", "ULAW", "IMA_ADPCM", "MS_ADPCM")),
    ],
)
def test_any_range_equals_that_part_of_one_reading_from_the_start(name, subtype, capfd):
    with soundfile.SoundFile(write(name, subtype)) as sound:
        whole = sound.read(sound.frames)
    with open_audio(name) as file:
        assert (file.length, file.notices) == (len(whole), [])
        ranges = np.sort(np.random.default_rng(1).integers(0, file.length, (20, 2)))
        for start, stop in [*ranges, (file.length, file.length), (0, file.length)]:
            np.testing.assert_allclose(file.read(start, stop), whole[start:stop], atol=1e-5, rtol=0)
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize(
    "suffix", ["wav", "rf64", "w64", "aiff", "caf", "au", "flac", "mp3", "ogg"]
)
def test_a_file_cut_short_gives_what_is_there_with_a_notice(suffix, capfd):
    path = write(f"take.{suffix}")
    whole, _ = read(path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 6 // 10 + 1])
    samples, (notice,) = read(path)
    assert 0.4 < len(samples) / len(whole) < 0.61
    np.testing.assert_array_equal(samples, whole[: len(samples)])
    assert "cut short" in notice
    assert f"{len(samples) / RATE:.2f} s" in notice
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("stated", [0, 1000, len(SAMPLES) - 1, len(SAMPLES) + 1, 2**32 - 1])
def test_flac_is_read_to_its_true_end_whatever_length_it_states(stated):
    data = bytearray(write("take.flac").read_bytes())
    data[22:26] = stated.to_bytes(4, "big")
    Path("take.flac").write_bytes(data)
    samples, notices = read("take.flac")
    np.testing.assert_array_equal(samples, SAMPLES)
    assert len(notices) == (stated != 0)  # 0 means unknown, which is honest


def test_flac_damaged_in_the_middle_is_refused_with_the_place():
    data = bytearray(write("take.flac").read_bytes())
    data[len(data) // 2 : len(data) // 2 + 100] = bytes(100)
    Path("take.flac").write_bytes(data)
    with open_audio("take.flac") as file, pytest.raises(InputError, match=r"between 2.0 and 3.0 s"):
        file.read(2 * RATE, 3 * RATE)


@pytest.mark.parametrize("silent", [slice(RATE), slice(RATE, None)])
def test_mp3_without_a_length_is_read_whole_though_its_first_frame_misleads(silent):
    samples = SAMPLES.copy()
    samples[silent] = 0
    data = write("take.mp3", samples=samples, bitrate_mode="VARIABLE", compression_level=0.2)
    cover = b"ID3\3\0\0\0\x10\0\0" + bytes(2**18)
    second_frame = data.read_bytes().index(b"\xff\xf3", 4)
    data.write_bytes(cover + data.read_bytes()[second_frame:])
    decoded, notices = read(data)
    assert 0 <= len(decoded) - len(samples) < 2500  # the encoder's delay and padding
    assert notices == []


@pytest.mark.parametrize("suffix", ["wav", "flac", "mp3", "ogg"])
def test_a_named_pipe_reads_like_the_file(suffix):
    path = write(f"take.{suffix}")
    os.mkfifo("pipe")
    threading.Thread(target=Path("pipe").write_bytes, args=[path.read_bytes()]).start()
    np.testing.assert_array_equal(read("pipe")[0], read(path)[0])


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (None, "no such file"),
        (b"", "empty"),
        (b"Dear diary,\n" * 500, "not an audio file"),
        (b"RIFF\x24\0\0\0WAVEfmt ", "header is damaged"),
        (b"\0\0\0\x20ftypM4A " + bytes(500), "MP4 or MOV file is unfinished"),
        (b"\x1a\x45\xdf\xa3" + bytes(500), "damaged.*\n  ffmpeg -i 'my take.x' .* 'my take.wav'"),
    ],
)
def test_what_is_not_audio_is_refused_by_name(data, words):
    if data is not None:
        Path("my take.x").write_bytes(data)
    with pytest.raises(InputError, match=f"^my take.x: .*{words}"):
        open_audio("my take.x")


def test_a_header_without_samples_is_refused():
    with pytest.raises(InputError, match="holds no samples"):
        open_audio(write("take.wav", samples=SAMPLES[:0]))


def test_a_folder_lists_its_visible_audio_in_natural_order():
    for name in ("source_10.wav", "source_2.WAV", "Source_3.flac", "._source_1.wav", "run.json"):
        Path(name).touch()
    Path("folder.wav").mkdir()
    names = [path.name for path in find_audio_files(Path())]
    assert names == ["source_2.WAV", "Source_3.flac", "source_10.wav"]


@needs_ffmpeg
@pytest.mark.parametrize("how", ["wav", "wav -rf64 always", "w64", "aiff", "caf", "au", "flac"])
def test_what_ffmpeg_pipes_is_read_exactly(how):
    shell(f"ffmpeg -i {write('take.wav')} -f {how} - | cat > piped")
    np.testing.assert_array_equal(read("piped")[0], SAMPLES)


@needs_sox
@pytest.mark.parametrize("container", ["wav", "w64", "aiff", "caf", "au", "flac"])
def test_what_sox_pipes_is_read_exactly(container):
    raw = f"-t raw -r {RATE} -c 2 -e signed -b 16"
    shell(f"sox {write('take.wav')} {raw} - | sox {raw} - -b 24 -t {container} - | cat > piped")
    np.testing.assert_array_equal(read("piped")[0], SAMPLES)


@needs_ffmpeg
def test_the_advised_command_converts_a_headerless_file():
    name = "-it's 10:30.raw"
    Path(name).write_bytes((SAMPLES * 2**15).astype("<i2").tobytes())
    with pytest.raises(InputError, match="no header") as refusal:
        open_audio(name)
    shell(str(refusal.value).splitlines()[1])
    np.testing.assert_array_equal(read("-it's 10:30.wav")[0], SAMPLES)


@needs_ffmpeg
@pytest.mark.parametrize("container", ["w64", "wav", "wav -rf64 always", "caf"])
@pytest.mark.parametrize("codec", ["f32le", "f64le", "s24le", "s32le"])
def test_extensible_headers_keep_their_sample_format(container, codec):
    four = write("take.wav", samples=np.hstack([SAMPLES, -SAMPLES]))
    shell(f"ffmpeg -i {four} -c:a pcm_{codec} -f {container} converted")
    samples, notices = read("converted")
    np.testing.assert_array_equal(samples, read(four)[0])
    assert notices == []


def test_bw64_is_read_as_the_rf64_that_it_is():
    Path("take.wav").write_bytes(b"BW64" + write("take.rf64").read_bytes()[4:])
    np.testing.assert_array_equal(read("take.wav")[0], SAMPLES)


@pytest.mark.parametrize("suffix", ["wav", "flac", "mp3"])
@pytest.mark.parametrize("readable_share", [0, 0.5])
def test_a_disk_that_fails_is_named_as_the_cause(suffix, readable_share, capfd):
    class Failing(io.BytesIO):
        def read(self, count):
            bad = readable_share * len(self.getvalue())  # where 20 kB cannot be read
            if self.tell() + count > bad > self.tell() - 20_000:
                raise OSError(errno.EIO, "Input/output error")
            return super().read(count)

    failing = Failing(write(f"take.{suffix}").read_bytes())
    with pytest.raises(InputError, match=r"^take: cannot be read: Input/output error"):  # noqa: SIM117
        with AudioFile(failing, "take") as file:
            file.read(0, file.length)
    assert capfd.readouterr().err == ""
