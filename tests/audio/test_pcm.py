"""Streams of PCM, against libsndfile."""

import io
import struct

import numpy as np
import pytest
import soundfile

from bsscli.audio.encoding import RAW_DEPTHS
from bsscli.audio.pcm import PcmFormat, PcmReader, PcmWriter
from bsscli.errors import InputError

SOUND = np.random.default_rng(0).integers(-128, 128, (7, 3)) / 128


class Trickle(io.BytesIO):
    def read(self, count):
        return super().read(min(count, 5))


def read_all(data):
    reader, blocks = PcmReader(Trickle(data), "pipe"), []
    while len(block := reader.read(4)):
        blocks.append(block)
    return np.vstack(blocks)


@pytest.mark.parametrize("depth", RAW_DEPTHS.values())
def test_a_file_is_whole_after_every_block(depth):
    writer = PcmWriter(file := io.BytesIO(), PcmFormat(depth, 8000, 3), "file")
    for count in range(1, 8):
        writer.write(SOUND[count - 1 : count])
        data = file.getvalue()
        assert np.array_equal(soundfile.read(io.BytesIO(data))[0], SOUND[:count])
        assert struct.unpack_from("<I", data, 4)[0] == len(data) - 8


@pytest.mark.parametrize("depth", RAW_DEPTHS.values())
@pytest.mark.parametrize("container", ["WAV", "WAVEX", "RF64"])
def test_a_stream_is_read_however_it_is_cut(depth, container):
    subtype = PcmFormat(depth, 8000, 3).encoding.subtype
    soundfile.write(file := io.BytesIO(), SOUND, 8000, subtype, format=container)
    assert np.array_equal(read_all(file.getvalue()), SOUND)


def test_what_follows_a_known_length_is_not_sound():
    soundfile.write(file := io.BytesIO(), SOUND, 8000, format="WAV")
    assert np.array_equal(read_all(file.getvalue() + b"LIST" + bytes(40)), SOUND)


def test_past_4_gib_the_header_is_rf64_of_the_same_length(tmp_path):
    format, size = PcmFormat("16", 48000, 2), 5 * 2**30
    header = format.header(size)
    assert len(header) == len(format.header(0))
    with (tmp_path / "long.wav").open("wb") as file:
        file.write(header)
        file.truncate(len(header) + size)
    assert soundfile.info(tmp_path / "long.wav").frames == size // 4


@pytest.mark.parametrize(
    ("data", "words"),
    [(b"", "ended before"), (b"fLaC" + bytes(40), "--raw"), (b"RIFF    WAVEdata    ", "damaged")],
)
def test_other_streams_are_refused(data, words):
    with pytest.raises(InputError, match=words):
        read_all(data)
