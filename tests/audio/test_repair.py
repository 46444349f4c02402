"""Wrong sizes in a header cost no samples, and what follows the samples is not taken for them."""

import io
import signal
import struct
from functools import cache

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from bsscli.audio.chunks import container_of
from bsscli.audio.raw import FileView
from bsscli.audio.reading import open_audio

SAMPLES = np.random.default_rng(0).integers(-3000, 3000, (6000, 2)) / 2**15


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("repair") / "take.wav"


@cache
def encoded(container="WAV", subtype=None, endian=None):
    file = io.BytesIO()
    soundfile.write(file, SAMPLES, 8000, subtype, endian, container)
    return file.getvalue()


def with_sizes(wav, riff, data):
    size = struct.Struct(">I" if wav.startswith(b"RIFX") else "<I").pack
    at = wav.index(b"data") + 4
    return wav[:4] + size(riff) + wav[8:at] + size(data) + wav[at + 4 :]


def read(path, data):
    path.write_bytes(data)
    try:
        with open_audio(path) as file:
            return file.read(0, file.length), file.notices
    finally:
        assert path.read_bytes() == data


@pytest.mark.parametrize("sizes", [(2**32 - 1, 2**32 - 1), (0, 0), (36, 0), (8, 0), (4036, 4000)])
@pytest.mark.parametrize("kind", [("WAV",), ("WAVEX", "FLOAT"), ("WAV", "PCM_24", "BIG")])
def test_an_unfinished_header_gives_every_sample_and_a_notice(path, kind, sizes):
    samples, (notice,) = read(path, with_sizes(encoded(*kind), *sizes))
    np.testing.assert_array_equal(samples, SAMPLES)
    assert "unfinished" in notice


@pytest.mark.parametrize(
    "trailer",
    [b"LIST" + struct.pack("<I", 9000) + b"x" * 9000, b"ID3" + b"x" * 9000, bytes(512), b"\xff"],
    ids=["chunk", "tag", "padding", "byte"],
)
def test_other_chunks_and_tags_are_not_taken_for_audio(path, trailer):
    wav = encoded()
    odd_chunk = b"bext" + struct.pack("<I", 7) + b"data\0\0\0" + b"\0"
    samples, notices = read(path, wav[:12] + odd_chunk + wav[12:] + trailer)
    np.testing.assert_array_equal(samples, SAMPLES)
    assert notices == []


@pytest.mark.parametrize("counted", [True, False], ids=["in the file's size", "beyond it"])
@pytest.mark.parametrize(
    "trailer",
    [
        b"AF-x" + struct.pack("<I", 9000) + b"x" * 9000,
        b"iXML" + struct.pack("<I", 20_000) + b"x" * 9000,
        b"(c) " + struct.pack("<I", 1) + b"x\0" + b"a.b!" + struct.pack("<I", 9000) + b"x" * 9000,
    ],
    ids=["odd name", "cut off", "two"],
)
def test_only_the_data_chunk_is_audio(path, trailer, counted):
    wav = encoded()
    samples, notices = read(
        path, with_sizes(wav, len(wav + counted * trailer) - 8, 24_000) + trailer
    )
    np.testing.assert_array_equal(samples, SAMPLES)
    assert notices == []


def test_a_right_file_size_shows_that_what_follows_the_data_is_no_audio(path):
    wav = encoded() + bytes(range(256)) * 40
    samples, notices = read(path, with_sizes(wav, len(wav) - 8, 24_000))
    np.testing.assert_array_equal(samples, SAMPLES)
    assert notices == []


@pytest.mark.parametrize("container", ["RF64", "W64", "AIFF", "CAF"])
def test_a_chunk_after_the_samples_is_no_audio_in_any_container(path, container):
    original = encoded(container)
    trailer = container_of(io.BytesIO(original)).pack(b"AF-x", b"x" * 9001)
    samples, notices = read(path, original + trailer)
    np.testing.assert_array_equal(samples, SAMPLES)
    assert notices == []


@pytest.mark.parametrize("container", ["WAV", "RF64", "W64", "AIFF", "CAF"])
@pytest.mark.parametrize(
    "filler", [bytes(2**15), b"\xff" * 2**21, bytes(2**15) + b"TAG" + bytes(125)], ids=len
)
def test_filler_after_a_whole_file_is_no_audio(path, container, filler):
    samples, notices = read(path, encoded(container) + filler)
    np.testing.assert_array_equal(samples, SAMPLES)
    assert notices == []


def test_silence_after_a_stale_size_is_audio_if_sound_follows(path):
    samples, (notice,) = read(path, encoded() + bytes(2**21) + encoded()[44:])
    np.testing.assert_array_equal(samples, np.vstack([SAMPLES, np.zeros((2**19, 2)), SAMPLES]))
    assert "unfinished" in notice


def test_rf64_with_a_chunk_of_odd_size_is_read(path):
    rf64 = encoded("RF64").replace(b"data", b"iXML\3\0\0\0<a>\0data", 1)
    np.testing.assert_array_equal(read(path, rf64)[0], SAMPLES)


def test_audio_that_spells_a_name_is_still_audio(path):
    wav = bytearray(with_sizes(encoded(), 4036, 4000))
    wav[4044:4052] = b"loud" + struct.pack("<I", 100)
    samples, (notice,) = read(path, wav)
    assert len(samples) == len(SAMPLES)
    assert "unfinished" in notice


@pytest.mark.parametrize("size", [0, 2**32 - 1, 4000])
def test_an_unfinished_wav_is_read_past_4_gib(tmp_path, size):
    wav = with_sizes(encoded(), size, size)
    with (tmp_path / "huge.wav").open("wb") as file:
        file.write(wav)
        file.seek(2**32, io.SEEK_CUR)  # a hole, which takes no room
        file.write(wav[44:])
    with open_audio(tmp_path / "huge.wav") as huge:
        assert huge.length == 2**30 + 2 * len(SAMPLES)
        np.testing.assert_array_equal(huge.read(huge.length - len(SAMPLES), huge.length), SAMPLES)


@given(
    riff=st.integers(0, 2**32 - 1),
    data=st.just(0) | st.integers(24_001, 2**32 - 1),
    kept=st.integers(4, 24_000),
)
def test_any_sizes_and_any_cut_give_the_whole_samples_before_the_cut(path, riff, data, kept):
    samples, notices = read(path, with_sizes(encoded(), riff, data)[: 44 + kept])
    np.testing.assert_array_equal(samples, SAMPLES[: kept // 4])
    assert len(notices) == 1


def test_ctrl_c_while_libsndfile_reads_the_view_is_not_swallowed(path, monkeypatch):
    path.write_bytes(with_sizes(encoded(), 0, 0))
    readinto = FileView.readinto

    def interrupted(view, buffer):
        signal.raise_signal(signal.SIGINT)
        return readinto(view, buffer)

    with open_audio(path) as file:
        monkeypatch.setattr(FileView, "readinto", interrupted)
        with pytest.raises(KeyboardInterrupt):
            file.read(0, file.length)
