"""Any bytes give audio or a plain refusal, for work and memory in proportion to their size."""

import io
import struct
import tracemalloc
from contextlib import suppress
from functools import cache

import av
import numpy as np
import pytest
import soundfile
from broadcast_wave import broadcast_wave, chunk, chunks_of
from hypothesis import given, settings
from hypothesis import strategies as st

from bsscli.audio.encoding import Encoding
from bsscli.audio.raw import FileView
from bsscli.audio.reading import AudioFile, open_audio
from bsscli.audio.writing import AudioWriter
from bsscli.errors import InputError

SAMPLES = np.random.default_rng(0).integers(-3000, 3000, (6000, 2)) / 2**15
STUDIO = ["WAV", "WAVEX", "RF64", "W64", "AIFF", "CAF", "AU", "FLAC", "OGG", "MP3"]
MEDIA = {"mp4": "aac", "matroska": "flac"}
EXTREMES = st.sampled_from([bytes(4), bytes(8), b"\xff" * 4, b"\xff" * 8, b"\xff\xff\xff\x7f"])


class Metered(io.BytesIO):
    """Fails the test, rather than hang it, if it is read without end."""

    def __init__(self, data):
        super().__init__(data)
        self.reads_left = 100_000 + len(data)

    def read(self, count):
        self.reads_left -= 1
        return super().read(count) if self.reads_left > 0 else b""


@pytest.fixture(scope="module")
def twin(tmp_path_factory):
    return tmp_path_factory.mktemp("any_bytes") / "twin"


@cache
def encoded(kind):
    file = io.BytesIO()
    if kind == "BWF":
        return broadcast_wave(SAMPLES)
    if kind in MEDIA:
        with av.open(file, "w", kind) as media:
            stream = media.add_stream(MEDIA[kind], 8000, layout="stereo")
            values = (SAMPLES.reshape(1, -1) * 2**15).astype(np.int16)
            frame = av.AudioFrame.from_ndarray(values, "s16", "stereo")
            frame.sample_rate, frame.pts = 8000, 0
            media.mux(stream.encode(frame) + stream.encode(None))
    else:
        with soundfile.SoundFile(file, "w", 8000, 2, format=kind) as sound:
            if kind not in ("W64", "AU"):
                sound.title = "Take"
            sound.write(SAMPLES)
    return file.getvalue()


def read_or_refuse(data):
    """The file, closed again after all of it was read; None if it was refused."""
    source, file = Metered(data), None
    try:
        with AudioFile(source, "take") as file:
            assert file.length * file.channels <= 2**23
            assert file.read(0, file.length).shape == (file.length, file.channels)
            assert len(file.metadata.track_names) in (0, file.channels)
    except InputError as refusal:
        assert str(refusal).startswith("take: ")
        assert len(str(refusal).splitlines()) <= 2
        file = None
    assert source.reads_left > 0
    assert source.closed
    return file


def write_twin(path, metadata, encoding):
    shape = {"sample_rate": 8000, "channels": 2, "length": 101}
    with AudioWriter(path, encoding, **shape, metadata=metadata) as writer:
        writer.write(SAMPLES[:101])
    with open_audio(path) as written:
        np.testing.assert_array_equal(written.read(0, written.length), SAMPLES[:101])
        assert written.notices == []


@pytest.mark.parametrize("kind", [*STUDIO, "BWF", *MEDIA])
@settings(max_examples=25)
@given(
    edits=st.dictionaries(
        st.integers(0, 120) | st.integers(-900, 1500), EXTREMES | st.binary(max_size=4), max_size=4
    ),
    kept=st.none() | st.integers(0, 200) | st.integers(0, 24_000),
    copies=st.integers(1, 2),
)
def test_a_mangled_file_is_read_or_refused_and_its_twin_is_sound(twin, kind, edits, kept, copies):
    data = bytearray(encoded(kind))
    for position, replacement in edits.items():
        data[position : position + len(replacement)] = replacement
    if file := read_or_refuse(bytes(data[:kept]) * copies):
        write_twin(twin, file.metadata, file.encoding.overridden(None, "16"))
        write_twin(twin, file.metadata.moved(1.0, float), Encoding("flac", "16"))
        write_twin(twin, file.metadata.for_stem("source_1", range(file.channels)), Encoding())


@given(start=st.sampled_from([*STUDIO, *MEDIA]), length=st.integers(0, 60), rest=st.binary())
def test_any_bytes_after_a_known_start(start, length, rest):
    read_or_refuse(encoded(start)[:length] + rest)


@pytest.mark.parametrize(
    ("start", "repeated"),
    [
        (b"RIFF\xff\xff\xff\xffWAVE", b"JUNK\0\0\0\0"),
        (b"RIFF\xff\xff\xff\xffWAVE", b"\0"),
        (b"caff\0\1\0\0", b"free" + b"\xff" * 8),
        (b"fLaC", b"\1\0\0\0"),
        (b"", b"ID3\3\0\0\0\0\0\0"),
        (b"", b"OggS\0\2" + bytes(21)),
    ],
)
def test_endless_headers_are_refused(start, repeated):
    assert read_or_refuse(start + repeated * (200_000 // len(repeated))) is None


@pytest.mark.parametrize("name", [b"iXML", b"bext", b"LIST", b"cue "])
def test_a_size_of_gigabytes_takes_no_memory(name):
    data = encoded("WAV") + name + struct.pack("<I", 2**32 - 2) + b"INFO"
    tracemalloc.start()
    file = read_or_refuse(data)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert (file.length, file.notices) == (len(SAMPLES), [])
    assert peak < 2**22


NAMES = st.text("abcXYZ019 -_", min_size=4, max_size=4).map(str.encode)


@given(
    extras=st.dictionaries(NAMES, st.binary(max_size=9) | st.just(b"x" * 5001), max_size=4),
    before=st.integers(0, 4),
)
def test_chunks_anywhere_stay_out_of_the_audio_and_reach_the_twin(twin, extras, before):
    layout, samples = (
        chunk(*item) for item in chunks_of(encoded("WAV")).items() if b"LIST" not in item[0]
    )
    packed = [chunk(*extra) for extra in extras.items()]
    parts = [b"WAVE", layout, *packed[:before], samples, *packed[before:]]
    file = read_or_refuse(chunk(b"RIFF", b"".join(parts)))
    assert (file.length, file.notices) == (len(SAMPLES), [])
    write_twin(twin, file.metadata, file.encoding)
    assert chunks_of(twin.read_bytes()).items() >= extras.items()


@given(
    data=st.binary(max_size=40),
    part=st.tuples(st.integers(0, 40), st.integers(0, 40)).map(sorted),
    patch=st.tuples(st.integers(0, 40), st.binary(max_size=8)),
    reads=st.lists(st.tuples(st.integers(0, 50), st.integers(0, 50))),
)
def test_a_view_reads_like_a_patched_copy(data, part, patch, reads):
    copy = bytearray(data)
    for position, byte in enumerate(patch[1], patch[0]):
        with suppress(IndexError):
            copy[position] = byte
    view = FileView(io.BytesIO(data), range(*part), dict([patch]))
    for position, count in reads:
        view.seek(position)
        assert view.read(count) == copy[slice(*part)][position : position + count]
