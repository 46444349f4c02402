"""Wrong sizes in a header cost no samples, and no damage gives anything but audio or a refusal."""

import io
import signal
import struct
from contextlib import suppress
from functools import cache

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st

from bsscli.audio.raw import FileView
from bsscli.audio.reading import open_audio
from bsscli.errors import InputError

SAMPLES = np.random.default_rng(0).integers(-3000, 3000, (6000, 2)) / 2**15
CONTAINERS = ["WAV", "WAVEX", "RF64", "W64", "AIFF", "CAF", "AU", "FLAC", "OGG", "MP3"]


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


@pytest.mark.parametrize("container", CONTAINERS)
@settings(max_examples=60)
@given(
    edits=st.dictionaries(
        st.integers(0, 120),
        st.sampled_from([bytes(4), bytes(8), b"\xff" * 4, b"\xff" * 8]) | st.binary(max_size=4),
        max_size=3,
    ),
    kept=st.none() | st.integers(0, 200) | st.integers(0, 24_000),
)
def test_a_mangled_file_gives_audio_or_our_own_error(path, container, edits, kept):
    data = bytearray(encoded(container))
    for position, replacement in edits.items():
        data[position : position + len(replacement)] = replacement
    path.write_bytes(data[:kept])
    with suppress(InputError), open_audio(path) as file:
        assert 0 < file.length <= 4 * len(SAMPLES) + 8192  # bytes, were they read as 8-bit mono
        assert file.read(0, file.length).shape == (file.length, file.channels)
    assert path.read_bytes() == data[:kept]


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
