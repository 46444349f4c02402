"""Timecode, track names, markers and tags are read, and reach twins and stems."""

import json
import shutil
import struct
import subprocess
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import soundfile
from broadcast_wave import NAMES, RATE, START, broadcast_wave, chunks_of
from wavinfo import WavInfoReader

from bsscli.audio import writing
from bsscli.audio.encoding import Encoding
from bsscli.audio.metadata import Metadata
from bsscli.audio.metadata.media import timecode_seconds
from bsscli.audio.reading import open_audio
from bsscli.audio.writing import AudioWriter
from bsscli.errors import OptionError

SAMPLES = np.random.default_rng(0).integers(-(2**15), 2**15, (3001, 3)) / 2**15
needs_ffmpeg = pytest.mark.skipif(not shutil.which("ffprobe"), reason="needs ffmpeg")


@pytest.fixture(autouse=True)
def take(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("take.wav").write_bytes(broadcast_wave(SAMPLES))


def metadata_in(path):
    with open_audio(path) as file:
        return file.metadata


def write(path, samples, metadata, encoding=None, rate=RATE):
    shape = {"sample_rate": rate, "channels": samples.shape[1], "length": len(samples)}
    with AudioWriter(Path(path), encoding or Encoding(), **shape, metadata=metadata) as writer:
        writer.write(samples)
    return Path(path)


def twin_of(path, format=None, depth=None):
    Path("twins").mkdir(exist_ok=True)
    with open_audio(path) as file:
        encoding = file.encoding.overridden(format, depth)
        target = Path("twins", file.twin_name(encoding))
        return write(target, file.read(0, file.length), file.metadata, encoding, file.sample_rate)


def probed(path):
    command = ["ffprobe", "-v", "error", "-of", "json", "-show_format", "-show_streams", path]
    found = json.loads(subprocess.run(command, check=True, capture_output=True).stdout)
    tags = {name.lower(): text for name, text in found["format"].get("tags", {}).items()}
    return tags, found["streams"][0]


@pytest.mark.parametrize("where", ["before", "after"])
def test_a_recorders_file_gives_its_start_names_and_mask(where):
    Path("take.wav").write_bytes(broadcast_wave(SAMPLES, where=where))
    metadata = metadata_in("take.wav")
    assert metadata.start_time == START / RATE
    assert metadata.track_names == NAMES
    assert metadata.speakers == ("FL", "FR", "LFE")
    assert metadata.tags == (("TITLE", "Scène 1"),)


@pytest.mark.parametrize("lost", [b"bext", b"iXML"])
def test_either_chunk_alone_gives_the_start_and_the_names(lost):
    Path("take.wav").write_bytes(broadcast_wave(SAMPLES).replace(lost, b"JUNK", 1))
    metadata = metadata_in("take.wav")
    assert (metadata.start_time, metadata.track_names) == (START / RATE, NAMES)


@pytest.mark.parametrize(
    ("container", "subtype"),
    [
        (container, subtype)
        for container in ("WAV", "WAVEX", "RF64", "W64", "AIFF", "CAF", "AU", "NIST", "FLAC")
        for subtype in "PCM_U8 PCM_S8 PCM_16 PCM_24 PCM_32 FLOAT DOUBLE ULAW ALAW".split()  # noqa: SIM905
        if soundfile.check_format(container, subtype) and (container, subtype) != ("AIFF", "PCM_U8")
    ],
)
def test_a_twin_has_the_container_the_sample_format_and_the_samples(container, subtype):
    fine = np.random.default_rng(1).uniform(-1, 1, (3001, 3))
    soundfile.write("take", fine, RATE, subtype, format=container)
    twin = twin_of("take")
    assert (soundfile.info(twin).format, soundfile.info(twin).subtype) == (container, subtype)
    np.testing.assert_array_equal(soundfile.read(twin)[0], soundfile.read("take")[0])


@pytest.mark.parametrize("where", ["before", "after"])
def test_a_twin_has_every_chunk_byte_for_byte_before_its_samples(where, monkeypatch):
    monkeypatch.setattr(writing, "_MOVED_BYTES", 1000)
    Path("take.wav").write_bytes(original := broadcast_wave(SAMPLES, where=where))
    chunks = chunks_of(twin_of("take.wav").read_bytes())
    assert chunks == chunks_of(original)
    assert list(chunks)[-1] == b"data"


@pytest.mark.parametrize("format", ["rf64", "w64", "flac"])
@pytest.mark.parametrize("depth", ["16", "24"])
def test_other_containers_hold_what_places_and_names_the_tracks(format, depth):
    original = metadata_in("take.wav")
    twin = twin_of(write(f"other.{format}", SAMPLES, original, Encoding(format, depth)))
    for kept in (metadata_in(twin), metadata_in(twin_of(twin, "wav"))):
        for field in ("start_time", "track_names", "channel_mask", "tags"):
            assert getattr(kept, field) == getattr(original, field)
    np.testing.assert_array_equal(soundfile.read(twin)[0], SAMPLES)


@needs_ffmpeg
@pytest.mark.parametrize(
    "how", ["a.flac", "a.aiff -write_id3v2 1", "a.caf", "a.wav -write_bext 1 -rf64 always"]
)
def test_ffmpeg_finds_the_same_tags_in_a_twin(how):
    name, *options = how.split()
    tags = ["-metadata", "title=Été", "-metadata", "artist=Ann", "-metadata", "mood=calm"]
    subprocess.run(["ffmpeg", "-v", "error", "-i", "take.wav", *tags, *options, name], check=True)
    (before, stream_before), (after, stream_after) = probed(name), probed(twin_of(name))
    assert before["title"] == "Été"
    assert after == before
    assert stream_after["channel_layout"] == stream_before["channel_layout"]
    assert probed(twin_of(name, "wav"))[0]["title"] == "Été"


@pytest.mark.parametrize(
    ("name", "subtype", "asked", "twin", "stored"),
    [
        ("a.mp3", None, (None, None), "a.wav", "FLOAT"),
        ("a.wav", "IMA_ADPCM", (None, "16"), "a.wav", "PCM_16"),
        ("a.caf", "ALAC_24", (None, None), "a.caf", "PCM_24"),
        ("a.1.WAV", "PCM_16", (None, None), "a.1.WAV", "PCM_16"),
        ("a.wav", "PCM_16", ("flac", None), "a.flac", "PCM_16"),
        ("a.wav", "FLOAT", ("FLAC", None), "a.flac", "PCM_24"),
        ("a.aiff", "PCM_16", (None, "float"), "a.aiff", "FLOAT"),
    ],
)
def test_lossy_becomes_wav_and_options_override(name, subtype, asked, twin, stored):
    soundfile.write(name, SAMPLES[:, :2] / 2, 48_000, subtype)
    path = twin_of(name, *asked)
    assert (path.name, soundfile.info(path).subtype) == (twin, stored)


@pytest.mark.parametrize("format", ["wav", "rf64", "flac"])
@pytest.mark.parametrize("channels", [4, 6, 8])
def test_microphones_without_a_mask_do_not_become_surround_sound(format, channels, monkeypatch):
    monkeypatch.setattr(writing, "WAV_LIMIT", 1000)  # a WAV turns into RF64
    path = write("mics", np.tile(SAMPLES[:, :1], channels), Metadata(), Encoding(format, "16"))
    assert metadata_in(path).channel_mask == metadata_in(twin_of(path)).channel_mask == 0


@pytest.mark.parametrize(
    ("subtype", "depth"), [("PCM_24", None), ("FLOAT", None), ("PCM_16", "float")]
)
def test_an_amb_file_keeps_its_b_format_mark(subtype, depth):
    soundfile.write("a.amb", np.tile(SAMPLES[:, :2], 2), RATE, subtype, format="WAVEX")
    data = bytearray(Path("a.amb").read_bytes())
    data[40:44], data[46:60] = bytes(4), bytes.fromhex("00002107d3118644c8c1ca000000")
    Path("a.amb").write_bytes(data)
    twin = twin_of("a.amb", depth=depth)
    assert (twin.name, metadata_in(twin).channel_mask) == ("a.amb", 0)
    assert "(Ambisonic B)" in soundfile.info(twin).extra_info
    np.testing.assert_array_equal(soundfile.read(twin)[0], soundfile.read("a.amb")[0])


def test_a_depth_that_the_inputs_container_lacks_is_refused():
    with pytest.raises(OptionError, match="FLAC cannot hold float"):
        Encoding("flac", "16").overridden(None, "float")


def test_on_another_clock_the_start_and_the_cue_points_move():
    moved = metadata_in("take.wav").moved(3600.5, lambda sample: 2 * sample + 7)
    path = write("moved.wav", SAMPLES, moved, rate=2 * RATE)
    judged = WavInfoReader(str(path), bext_encoding="utf-8")
    assert judged.bext.time_reference == 7201 * RATE
    assert judged.ixml.parsed.findtext(".//TIMESTAMP_SAMPLES_SINCE_MIDNIGHT_HI") == "0"
    assert judged.ixml.parsed.findtext(".//TIMESTAMP_SAMPLES_SINCE_MIDNIGHT_LO") == str(7201 * RATE)
    assert judged.ixml.parsed.findtext(".//FILE_SAMPLE_RATE") == str(2 * RATE)
    assert [sample for _, sample in judged.cues.each_cue()] == [2007]


def test_a_start_can_be_given_to_a_file_without_one_or_taken_away():
    assert metadata_in(write("a.wav", SAMPLES, Metadata().moved(-1.0))).start_time == 86_399
    unplaced = write("b.wav", SAMPLES, metadata_in("take.wav").moved(None))
    assert metadata_in(unplaced).start_time == 0
    assert b"cue " not in chunks_of(unplaced.read_bytes())


def test_a_stem_keeps_its_place_and_takes_its_own_name():
    path = write("stem.wav", SAMPLES[:, :1], metadata_in("take.wav").for_stem("source_1"))
    judged = WavInfoReader(str(path), bext_encoding="utf-8")
    assert judged.bext.time_reference == START
    assert judged.bext.description == "sSCENE=1\r\n"
    assert (judged.ixml.scene, judged.ixml.parsed.findtext(".//AUDIO_BIT_DEPTH")) == ("1", "32")
    assert [track.name for track in judged.ixml.track_list] == ["source_1"]
    assert [sample for _, sample in judged.cues.each_cue()] == [1000]
    assert metadata_in(path).channel_mask is None


@pytest.mark.parametrize(("channels", "mask"), [([0, 1, 2], 0xB), ([0, 2], 0x9), ([2, 0], None)])
def test_an_image_keeps_the_mask_and_names_of_its_channels(channels, mask):
    metadata = metadata_in("take.wav").for_stem("source_1", channels)
    path = write("image.wav", SAMPLES[:, channels], metadata)
    layout = chunks_of(path.read_bytes())[b"fmt "]
    assert (struct.unpack_from("<I", layout, 20)[0] if len(layout) == 40 else None) == mask
    assert metadata_in(path).track_names == tuple(NAMES[channel] for channel in channels)
    np.testing.assert_array_equal(soundfile.read(path)[0], SAMPLES[:, channels])


def test_files_side_by_side_have_the_first_ones_start_and_all_names():
    first = Metadata(start_time=5.0, channel_mask=3)
    both = Metadata.side_by_side([(first, 2), (Metadata(9.0, ("Lav",)), 1)])
    assert both == replace(first, track_names=("", "", "Lav"), channel_mask=None)


@pytest.mark.parametrize(
    ("text", "rate", "frames"),
    [
        ("01:00:00:05", Fraction(25), 90_005),
        ("01:00:00:00", Fraction(24_000, 1001), 86_400),
        ("01:00:00;00", Fraction(30_000, 1001), 107_892),
        ("00:01:00;02", Fraction(30_000, 1001), 1800),
    ],
)
def test_timecode_counts_frames(text, rate, frames):
    assert timecode_seconds(text, float(rate)) == pytest.approx(frames / rate, abs=1e-9)
